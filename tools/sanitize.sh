#!/bin/sh
# Run the driver, the interpreter and fresh kernels under gcc's AddressSanitizer and UBSan, in a copy of the tree.
set -eu
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r amle tests setup.py pyproject.toml README.md LICENSE "$work"
cd "$work"

export CC="gcc -fsanitize=address,undefined -fno-sanitize-recover=all"
"$python" setup.py --quiet build_ext --inplace --force

# CPython keeps memory until it exits, which is no leak.
ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
    "$python" -m pytest -q -n auto --dist worksteal --capture=sys \
    tests/test_properties.py tests/test_simulate.py tests/test_densities.py tests/test_numerical.py \
    tests/test_fit.py tests/test_long_series.py tests/test_forms.py tests/test_likelihood.py \
    -k "not (bounded_time or visible_bias or same_bits)"
