#!/usr/bin/env bash
# Tests the wheel in dist/ on the last release of each Airflow series that is named, such as 2.11.
# Airflow comes first, with the dependencies of its day, as its constraints or its image give them.
# Later ones break 2.11 and 3.0. The wheel then upgrades only what it must.
set -euo pipefail
declare -A released=([2.11]=2026-03-20 [3.0]=2025-09-01 [3.1]=2026-03-20 [3.2]=2026-06-05)
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cp -r tests scripts dags pyproject.toml "$work"
cd "$work"
for series in "$@"; do
    uv venv --quiet --python "$(command -v python)" "$series"
    install=(uv pip install --quiet --python "$series/bin/python" "apache-airflow==$series.*")
    "${install[@]}" --exclude-newer "${released[$series]}"
    "${install[@]}" "$(echo "$root"/dist/*.whl)[test-airflow]"
    "$series/bin/python" -c "from importlib.metadata import version; print(version('apache-airflow'))"
    "$series/bin/python" -m pytest -q -n 2 --dist worksteal tests/airflow
    rm -rf "$series"
done
