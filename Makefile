PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard cython_ext/*/*) setup.py
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: demo test lint test-packages test-cluster test-sanitized airflow-demo bench study

demo: $(VENV)/built
	$(BIN)/ecp-polars detect examples/services.csv --method auto --columns latency --by service --order-by time

test: $(VENV)/with-dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint cython_ext/*/*.p*
	$(BIN)/mypy
	$(BIN)/lint-imports

test-packages: $(VENV)/with-dev
	scripts/check_packages.sh

test-cluster: $(VENV)/with-dev
	$(BIN)/pytest -m cluster tests/airflow

test-sanitized: $(VENV)/with-dev
	scripts/check_sanitized.sh

airflow-demo: $(VENV)/with-airflow
	$(BIN)/python -m scripts.airflow_demo

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.speed $(ONLY)

study: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.study $(ONLY)

# The package is installed in place with the venv's own build tools, so the kernels compile once.
$(VENV)/tools:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv "setuptools>=77" "Cython>=3.1"
	touch $@

$(VENV)/built: $(VENV)/tools pyproject.toml $(KERNELS)
	@echo "Compiling the kernels, which takes about a minute."
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-build-isolation \
		--reinstall-package ecp-polars --editable .
	touch $@

$(VENV)/with-%: $(VENV)/built
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-build-isolation-package ecp-polars \
		--editable ".[$*]"
	touch $@
