PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard cython_ext/*/*) setup.py
SOURCES := $(shell find ecp_polars -name '*.py' -o -name '*.html' -o -name '*.css' -o -name '*.js') pyproject.toml $(KERNELS)
# `make test` has the newest.
AIRFLOW ?= 2.11 3.0 3.1 3.2 3.3
export PATH := $(abspath $(BIN)):$(PATH)
# The tests start many processes, and each would compile Airflow anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-servers lint test-packages test-airflow test-cluster test-sanitized
.PHONY: test-windows airflow-demo bench study

demo: $(VENV)/built
	$(BIN)/ecp-polars detect examples/services.csv --method auto --columns latency --by service --order-by time

test: $(VENV)/with-dev
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(VENV)/with-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not servers"

test-servers: $(VENV)/with-dev
	$(BIN)/pytest -n 2 --dist worksteal -m servers

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cython_ext/*/*.p*
	$(BIN)/mypy
	$(BIN)/lint-imports

test-packages: dist/built
	scripts/check_packages.sh

test-airflow: dist/built
	scripts/check_airflow.sh $(AIRFLOW)

test-cluster: $(VENV)/with-dev
	$(BIN)/pytest -m cluster tests/airflow

test-sanitized: $(VENV)/with-dev
	scripts/check_sanitized.sh

test-windows: $(VENV)/with-bench
	scripts/check_windows.sh

airflow-demo: $(VENV)/with-airflow
	$(BIN)/python -m scripts.airflow_demo

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.speed $(ONLY)

study: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.study $(ONLY)

# The sdist, and the wheel from it.
dist/built: $(VENV)/with-dev $(SOURCES)
	rm -rf dist && mkdir dist
	$(BIN)/python -m build --no-isolation . >dist/log 2>&1 || { cat dist/log; exit 1; }
	touch $@

# The package is installed in place with the venv's own build tools, so the kernels compile once.
$(VENV)/tools:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv "setuptools>=77" "Cython>=3.1"
	touch $@

$(VENV)/built: $(VENV)/tools pyproject.toml $(KERNELS)
	@echo "Compiling the kernels, which takes about two minutes."
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-build-isolation \
		--reinstall-package ecp-polars --editable .
	touch $@

# Only an extra's dependencies are named, since naming the package would compile it again.
$(VENV)/with-%: $(VENV)/built
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-build-isolation-package ecp-polars \
		--requirements pyproject.toml --extra $*
	touch $@
