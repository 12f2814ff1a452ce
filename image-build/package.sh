#!/usr/bin/env bash
# Build build/vidwatch_ARCH.deb from the last commit. Any machine can build for either ARCH.
#
# The package carries its own Python and libraries under /opt/vidwatch: Jetson's Ubuntu 22.04 has
# Python 3.10, and no distribution has a numba as new as ours. The interpreter is conda-forge's,
# which asks for an older glibc than any of Debian's builds.
source image-build/python.sh

ARCH=${1:?usage: package.sh arm64|amd64}
PREFIX=/opt/vidwatch
WORK=$BUILD/package
STAGE=$WORK/$ARCH/stage
SOURCE=$WORK/$ARCH/source
SITE=lib/python$PYTHON/site-packages
LOCK=$SOURCE/image-build/lock
# The time that every file in the package carries.
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export SOURCE_DATE_EPOCH

need git micromamba mmdebstrap dpkg-deb:dpkg objdump:binutils
choose_arch "$ARCH"

# This machine's build of the same Python. Its bytecode suits both architectures.
TOOL=$WORK/python/bin/python
tool() { "$TOOL" -I "$@"; }

compile() {
    tool -m compileall -qq -f --invalidation-mode unchecked-hash -s "$1" -p "$PREFIX" "$1/$2"
}

runtime() {
    local wheel=$1 root=$2
    locked_python "$ARCH" --platform "$PLATFORM" --relocate-prefix "$PREFIX" --no-pyc "$root"
    find "$root/bin" -mindepth 1 ! -name python3 ! -name "python$PYTHON" -delete
    rm -rf "${root:?}"/{conda-meta,include,man,compiler_compat,sbin,*-conda*-linux-gnu} \
        "$root"/share/{doc,info,man,terminfo} "$root"/lib/{*tcl*,*tk*,terminfo,pkgconfig,cmake} \
        "$root/lib/python$PYTHON"/{ensurepip,idlelib,test,tkinter,turtledemo} "${root:?}/$SITE"/*
    find "$root" -name '*.a' -delete
    # Trust the system's certificates and time zones, which its own updates keep fresh.
    ln -sf /etc/ssl/certs/ca-certificates.crt "$root/ssl/cacert.pem"
    rm -rf "$root/share/zoneinfo"
    ln -s /usr/share/zoneinfo "$root/share/zoneinfo"

    install_locked "$TOOL" "$ARCH" "$wheel" "${WHEEL_OPTIONS[@]}" --target "$root/$SITE"
    rm -rf "${root:?}/$SITE"/{bin,vidwatch*,numba/tests,numba/cuda/tests}
    # The commands just removed named this machine's Python, so their hashes differ between builds.
    sed -i '\|^\.\./\.\./bin/|d' "$root/$SITE"/*.dist-info/RECORD

    # systemd-python has no wheels, so take Debian's build of it.
    mmdebstrap --quiet --variant=extract --architectures="$ARCH" --include=python3-systemd \
        --skip=output/dev "$SUITE" "$root.debian"
    cp -r "$root.debian/usr/lib/python3/dist-packages/systemd" "$root/$SITE/"
    cp "$root.debian/usr/share/doc/python3-systemd/copyright" "$root/$SITE/systemd/"
    rm -rf "$root.debian" "$root/$SITE/systemd/test"
    # picamera2 comes from the system, where its Python is the same. Our own libraries come first.
    echo "import os, sys; os.path.exists('/usr/bin/python$PYTHON') and" \
        "sys.path.append('/usr/lib/python3/dist-packages')" > "$root/$SITE/system.pth"
    compile "$root" "lib/python$PYTHON"
}

newest_glibc() {
    find "$1" -type f \( -name '*.so*' -o -name "python$PYTHON" \) -exec objdump -p {} + 2>&1 |
        grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -1 || true
}

rm -rf "$STAGE" "$SOURCE" "$WORK/$ARCH/runtime.debian"
mkdir -p "$STAGE/opt" "$SOURCE"
git archive HEAD | tar -x -C "$SOURCE"
RECIPE=$(cat "$LOCK"/*) cached "$WORK/python" locked_python "$HOST_ARCH"
build_wheel "$TOOL" "$SOURCE" "$SOURCE/dist"
WHEEL=$(echo "$SOURCE"/dist/*.whl)
RECIPE=$(sed '/^\[project.scripts\]/q' "$SOURCE/pyproject.toml" && cat "$LOCK"/* image-build/python.sh) \
    cached "$WORK/$ARCH/runtime" runtime "$WHEEL"

cp -al "$WORK/$ARCH/runtime" "$STAGE$PREFIX"
# Debian's build of this one module needs glibc 2.38. vidwatch notifies systemd without it.
rm "$STAGE$PREFIX/$SITE"/systemd/{_daemon.*,daemon.py}
GLIBC=$(newest_glibc "$STAGE$PREFIX")
dpkg --compare-versions "$GLIBC" le "2.$GLIBC_MINOR" ||
    fail "a library needs glibc $GLIBC, so the package would not install on older systems"
tool -m zipfile --extract "$WHEEL" "$STAGE$PREFIX/$SITE"
compile "$STAGE$PREFIX" "$SITE/vidwatch"
compile "$STAGE$PREFIX" "$SITE/vidwatch_drivers"

cd "$SOURCE"
install -D -m 755 image-build/debian/vidwatch "$STAGE/usr/bin/vidwatch"
install -D -m 644 -t "$STAGE/usr/lib/systemd/system" systemd/vidwatch.service
install -D -m 644 systemd/vidwatch.sysusers "$STAGE/usr/lib/sysusers.d/vidwatch.conf"
install -D -m 644 systemd/vidwatch.rules "$STAGE/usr/lib/udev/rules.d/70-vidwatch.rules"
install -D -m 755 -t "$STAGE/DEBIAN" image-build/debian/{preinst,postinst,prerm,postrm}
mkdir -p "$STAGE"/usr/share/{doc/vidwatch,vidwatch}
cp -r README.md docs "$STAGE/usr/share/doc/vidwatch/"
cp -r config "$STAGE/usr/share/vidwatch/examples"
cd "$OLDPWD"

RELEASE=$(basename "$WHEEL" | cut -d - -f 2)
COMMITTED=$(date --utc --date "@$SOURCE_DATE_EPOCH" +%Y%m%d%H%M%S)
# Not du, whose figure depends on the file system.
SIZE_KB=$(find "$STAGE" -type f -printf '%s\n' | awk '{kb += int(($1 + 1023) / 1024)} END {print kb}')
sed -e "s/@VERSION@/$RELEASE-$COMMITTED/" -e "s/@ARCH@/$ARCH/" \
    -e "s/@GLIBC@/$GLIBC/" -e "s/@SIZE@/$SIZE_KB/" \
    "$SOURCE/image-build/debian/control" > "$STAGE/DEBIAN/control"
chmod -R go-w,a+rX "$STAGE"
find "$STAGE" -exec touch --no-dereference --date "@$SOURCE_DATE_EPOCH" {} +
dpkg-deb --root-owner-group -Z zstd -z 3 --build "$STAGE" "$BUILD/vidwatch_$ARCH.deb"
