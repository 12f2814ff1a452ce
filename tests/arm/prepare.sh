#!/usr/bin/env bash
# Fetch the libraries that the arm64 package depends on, from the oldest Debian that it supports.
source image-build/common.sh

need qemu-aarch64:qemu-user mmdebstrap

libraries() {
    mmdebstrap --quiet --variant=extract --architectures=arm64 \
        --include=libc6,libstdc++6,libsystemd0,zlib1g --skip=output/dev bookworm "$1"
    [ -e "$1/lib" ] || ln -s usr/lib "$1/lib"
}

cached "$BUILD/arm/system" libraries
