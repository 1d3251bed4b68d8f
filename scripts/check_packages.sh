#!/usr/bin/env bash
# Tests the wheel in dist/ away from the checkout: first with nothing but its required
# dependencies, and then with the lowest versions that it declares.
set -euo pipefail
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cp dist/*.whl "$work"
cd "$work"
uv venv --quiet --python "$(command -v python)" venv
uv pip install --quiet --python venv/bin/python ./*.whl
venv/bin/ecp-polars detect "$root/examples/services.csv" --by service --order-by time | grep checkout

sed -n 's/^dependencies = \[\(.*\)\]/\1/p' "$root/pyproject.toml" | tr -d '" ' | tr , '\n' >lowest.txt
uv pip install --quiet --python venv/bin/python --resolution lowest-direct --reinstall -r lowest.txt
uv pip freeze --quiet --python venv/bin/python | grep -E '^(numpy|polars)==' >pins.txt
uv pip install --quiet --python venv/bin/python --constraint pins.txt "$(echo ./*.whl)[cli]" \
    pytest pytest-xdist hypothesis scipy xlsxwriter pandas psutil "pyarrow<26" "markdown-it-py[linkify]" \
    "moto[server]" "s3fs>=2025.1"
venv/bin/python -c "import numpy, polars; print('NumPy', numpy.__version__, 'Polars', polars.__version__)"
cp -r "$root"/{tests,scripts,benchmarks,examples} .
venv/bin/python -m pytest -q -n 2 --dist worksteal --import-mode=importlib -m "not slow" \
    -k "not object_store and not remote and not sigkill and not rates and not test_timing" \
    tests/{frames,reading,tracking,test_cli.py,test_cli_gate.py,test_cli_roles.py,report/test_charts.py} \
    tests/methods/test_{reference,awkward_input,fast_search,auto}.py tests/released/test_seeded.py
