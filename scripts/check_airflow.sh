#!/usr/bin/env bash
# Tests the wheel in dist/ on the last release of each Airflow series that is named, such as 2.11.
set -euo pipefail
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cp -r tests scripts dags pyproject.toml "$work"
cd "$work"
for series in "$@"; do
    uv venv --quiet --python "$(command -v python)" "$series"
    uv pip install --quiet --compile-bytecode --python "$series/bin/python" \
        "$(echo "$root"/dist/*.whl)[test-airflow]" "apache-airflow==$series.*"
    "$series/bin/python" -c "from importlib.metadata import version; print(version('apache-airflow'))"
    "$series/bin/python" -m pytest -q -n 2 --dist worksteal tests/airflow
    rm -rf "$series"
done
