#!/usr/bin/env bash
# Rewrite image-build/lock/ with the newest versions that pyproject.toml allows.
source image-build/python.sh

need micromamba python3
WORK=$(mktemp -d)
trap 'rm -rf "$WORK"' EXIT
mkdir "$WORK/lock"

pins() { python3 image-build/pins.py "$1"; }

wheel_pins() {
    pip_install "$WORK/python/bin/python" --dry-run --ignore-installed --report "$WORK/report" "$@"
    pins pip < "$WORK/report"
}

# The boards choose the version. amd64 follows, so that what is tested on a PC is what they run.
version=$PYTHON
for arch in arm64 amd64; do
    choose_arch $arch
    conda_create --dry-run --json --platform "$PLATFORM" --prefix "$WORK/none" "python=$version" pip |
        pins conda > "$WORK/lock/python-$arch.txt"
    version=$(grep -oP '^python\[version="==\K[^"]+' "$WORK/lock/python-$arch.txt")
done

LOCK=$WORK/lock locked_python "$HOST_ARCH" "$WORK/python"
"$WORK/python/bin/python" -c 'import tomllib, sys
print(*tomllib.load(sys.stdin.buffer)["build-system"]["requires"], sep="\n")' \
    < pyproject.toml > "$WORK/build-system.txt"
wheel_pins --only-binary :all: --requirement "$WORK/build-system.txt" > "$WORK/lock/build-tools.txt"
for arch in arm64 amd64; do
    choose_arch $arch
    wheel_pins "${WHEEL_OPTIONS[@]}" --target "$WORK/none" ".[all]" > "$WORK/lock/wheels-$arch.txt"
done

mkdir -p "$LOCK"
cp "$WORK"/lock/* "$LOCK/"
