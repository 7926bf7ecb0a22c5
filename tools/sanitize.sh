#!/bin/sh
# Run the driver and freshly generated kernels under gcc's AddressSanitizer and UBSan, in a copy of the tree.
set -eu
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -r amle tests pyproject.toml "$work"
cd "$work"

CC="gcc -fsanitize=address,undefined -fno-sanitize-recover=all"
setting() { "$python" -c "import sysconfig; print(sysconfig.get_config_var('$1'))"; }
"$python" -m cython amle/_core.pyx
$CC -O1 -g -shared -fPIC -I"$(setting INCLUDEPY)" -Iamle/_native amle/_core.c -o "amle/_core$(setting EXT_SUFFIX)"
# With the prebuilt libraries emptied, every kernel is compiled anew by the command in CC.
for library in amle/_kernels/_prebuilt_*.so; do gcc -shared -x c /dev/null -o "$library"; done

# CPython keeps memory until it exits, which is no leak.
CC=$CC ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
    "$python" -m pytest -q -n auto --dist worksteal --capture=sys tests/test_properties.py tests/test_simulate.py \
    -k "(lengths_around and not exact) or vector_functions or seeds_follow or compose or tiles"
