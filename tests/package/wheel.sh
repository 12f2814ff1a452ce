#!/usr/bin/env bash
# Build the working tree's wheel, install it outside the checkout as the package would have it,
# and run the main job and the drivers there. Arguments replace the choice of tests.
source image-build/python.sh

WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
INSTALLED=$WORK/python/bin/python

# Try it rather than look for it: pyenv puts commands on PATH that do not run.
if "python$PYTHON" -c 'import ensurepip' 2> /dev/null; then
    "python$PYTHON" -m venv "$WORK/python"
elif command -v micromamba > /dev/null; then
    locked_python "$HOST_ARCH" --no-pyc "$WORK/python"
else
    fail "found no Python $PYTHON; install python$PYTHON with its venv module, or micromamba to fetch it"
fi

build_wheel "$INSTALLED" . "$WORK/dist"
WHEEL=$(echo "$WORK"/dist/*.whl)
install_locked "$INSTALLED" "$HOST_ARCH" "$WHEEL"
pip_install "$INSTALLED" "${WHEEL}[test]"

[ $# != 0 ] || set -- tests/package tests/drivers
"$INSTALLED" -I -m pytest --numprocesses auto --maxprocesses 2 --dist loadfile \
    -m 'not slow and not kernel and not arm and not released' "$@"
