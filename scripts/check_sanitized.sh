#!/usr/bin/env bash
# Runs the kernels' tests on a copy built with GCC's AddressSanitizer and UBSan.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tar c --exclude '*.so' cython_ext ecp_polars tests scripts benchmarks setup.py pyproject.toml \
    README.md LICENSE | tar x -C "$work"
cd "$work"

sanitize="-fsanitize=address,undefined -fno-sanitize-recover=all"
CC=gcc CFLAGS="$sanitize" LDFLAGS="$sanitize" python setup.py -q build_ext --inplace
# Python itself is not built with the sanitizer, and never frees some of its memory.
export LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
export ASAN_OPTIONS=detect_leaks=0
python -c "import ecp_polars, os; assert ecp_polars.__file__.startswith(os.getcwd())"
python -m pytest -q --capture=sys tests/kernels tests/methods/test_{changes,descriptions,auto,auto_kernel}.py \
    tests/methods/test_{real_data_options,clear_changes,hidden_steps}.py \
    tests/frames/test_{sieve,auto_covariates,auto_times}.py \
    -m "not (servers or cluster)" -k "not false_alarms and not still_found and not out_of_memory"
