#!/usr/bin/env bash
# Fetch the arm64 C library, which is all that the package's own Python needs to run under QEMU.
source image-build/common.sh

need qemu-aarch64:qemu-user mmdebstrap

libc() {
    mmdebstrap --quiet --variant=extract --architectures=arm64 --include=libc6 \
        --skip=output/dev "$SUITE" "$1"
    [ -e "$1/lib" ] || ln -s usr/lib "$1/lib"
}

cached "$BUILD/arm/libc" libc
