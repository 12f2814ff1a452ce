# shellcheck shell=bash
# Shared by the build scripts, which run from the top of the checkout.
set -euo pipefail
umask 022

BUILD=$PWD/build
SUITE=trixie

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# need COMMAND[:PACKAGE]...
need() {
    local each missing=()
    for each; do
        command -v "${each%%:*}" > /dev/null || missing+=("${each#*:}")
    done
    [ ${#missing[@]} = 0 ] || fail "install these first: ${missing[*]}"
}

# cached FOLDER COMMAND...: have the command fill the folder, unless it has already done so.
# The folder is its last argument. It is filled again when the command or $RECIPE changes.
cached() {
    local folder=$1 key
    shift
    key=$({ echo "$@" "${RECIPE:-}"; declare -f "$1"; } | sha256sum)
    [ "$(cat "$folder.done" 2> /dev/null)" != "$key" ] || return 0
    rm -rf --one-file-system "$folder" "$folder.done"
    mkdir -p "${folder%/*}"
    "$@" "$folder"
    echo "$key" > "$folder.done"
}
