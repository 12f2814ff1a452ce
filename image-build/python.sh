# shellcheck shell=bash disable=SC2034
# The package's Python and its wheels, shared by the scripts that lock, ship and test them.
source image-build/common.sh

PYTHON=3.13 # the same as $SUITE's, whose systemd-python and picamera2 then fit
GLIBC_MINOR=28
LOCK=$PWD/image-build/lock
case $(uname -m) in
    aarch64 | arm64) HOST_ARCH=arm64 ;;
    *) HOST_ARCH=amd64 ;;
esac

# choose_arch ARCH: set conda's name for it, and the options that make pip choose its wheels.
choose_arch() {
    local machine minor
    case $1 in
        arm64) machine=aarch64 PLATFORM=linux-aarch64 ;;
        amd64) machine=x86_64 PLATFORM=linux-64 ;;
        *) fail "no such architecture: $1; expected arm64 or amd64" ;;
    esac
    WHEEL_OPTIONS=(--only-binary :all: --platform "manylinux2014_$machine")
    for minor in $(seq 17 $GLIBC_MINOR); do
        WHEEL_OPTIONS+=(--platform "manylinux_2_${minor}_$machine")
    done
}

conda_create() {
    micromamba create --quiet --yes --override-channels --channel conda-forge "$@"
}

# locked_python ARCH [OPTION]... FOLDER
locked_python() {
    conda_create --always-copy --file "$LOCK/python-$1.txt" "${@:2:$#-2}" --prefix "${!#}" > /dev/null
}

# pip_install PYTHON ARGUMENT...
pip_install() {
    PIP_ROOT_USER_ACTION=ignore "$1" -I -m pip install --quiet --no-compile "${@:2}"
}

# build_wheel PYTHON SOURCE FOLDER: it first installs the locked build tools for that Python.
build_wheel() {
    pip_install "$1" --require-hashes --requirement "$LOCK/build-tools.txt"
    "$1" -I -m pip wheel --quiet --no-deps --no-build-isolation --check-build-dependencies \
        --wheel-dir "$3" "$2"
}

# install_locked PYTHON ARCH WHEEL [OPTION]...
# The wheel is in the list, so pip refuses a lock that no longer meets its requirements.
install_locked() {
    echo "vidwatch[all] @ file://${3// /%20} --hash=sha256:$(sha256sum < "$3" | cut -d ' ' -f 1)" \
        > "$3.txt"
    pip_install "$1" --require-hashes --requirement "$LOCK/wheels-$2.txt" --requirement "$3.txt" \
        "${@:4}" || fail "the locked wheels did not install; after a change of dependencies, run make lock"
}
