#!/usr/bin/env bash
# Tests the wheel in dist/ on the last release of each Airflow series that is named, such as 2.11.
# Airflow comes first, with the dependencies of its day, as its constraints or its image give them.
# Later ones break 2.11 and 3.0. The wheel is then installed as docs/airflow.md says, and must leave
# NumPy and pandas as the constraints pinned them.
set -euo pipefail
declare -A released=([2.11]=2026-03-20 [3.0]=2025-09-01 [3.1]=2026-03-20 [3.2]=2026-06-05 [3.3]=2026-12-31)
declare -A pinned=([2.11]="numpy==1.26.4 pandas==2.1.4" [3.0]="numpy==1.26.4 pandas==2.1.4")
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cp -r tests scripts benchmarks dags pyproject.toml "$work"
cd "$work"
for series in "$@"; do
    uv venv --quiet --python "$(command -v python)" "$series"
    install=(uv pip install --quiet --python "$series/bin/python" "apache-airflow==$series.*")
    wheel=$(echo "$root"/dist/*.whl)
    "${install[@]}" --exclude-newer "${released[$series]}" ${pinned[$series]:-numpy pandas}
    versions() { uv pip freeze --quiet --python "$series/bin/python" | grep -E '^(apache-airflow|numpy|pandas)=='; }
    versions | tee pins.txt
    "${install[@]}" "${wheel}[airflow]"
    versions | diff pins.txt -
    "$series/bin/python" -c "import ecp_polars, pandas; pandas.DataFrame({'x': [1.5]}).to_parquet()"
    "${install[@]}" --constraint pins.txt "${wheel}[test-airflow]"
    "$series/bin/python" -m pytest -q -n 2 --dist worksteal -m 'not cluster' tests/airflow
    rm -rf "$series"
done
