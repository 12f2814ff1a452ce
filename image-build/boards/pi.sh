# shellcheck shell=bash disable=SC2034
# Raspberry Pi 4 and 5, on Raspberry Pi's own kernels: Debian's has no driver for the HDMI bridge.
ARCH=arm64
BOARD_PACKAGES=(
    linux-image-rpi-v8 linux-image-rpi-2712 raspi-firmware raspberrypi-archive-keyring
    raspi-utils-core # vcgencmd, for the status page's throttling and under-voltage
)
BOARD_OPTIONS=('--setup-hook=mkdir -p "$1/boot/firmware"')

# Raspberry Pi's archive and its key are taken from the machine that builds.
PI_SOURCES=${PI_SOURCES:-/etc/apt/sources.list.d/raspi.sources}
grep -qs "^Suites:.*$SUITE" "$PI_SOURCES" || fail "$PI_SOURCES does not list Raspberry Pi's" \
    "archive for $SUITE. Build on 64-bit Raspberry Pi OS, or set PI_SOURCES (docs/developers/building.md)."
BOARD_OPTIONS+=("--setup-hook=upload $PI_SOURCES /etc/apt/sources.list.d/raspi.sources")

# prepare_board ROOT
prepare_board() {
    local boot=$1/boot/firmware file
    cp image-build/boards/config.txt "$boot/"
    # No serial console: the header's UART is free for alarms.
    echo "console=tty1 $KERNEL_OPTIONS" > "$boot/cmdline.txt"
    for file in kernel8.img kernel_2712.img initramfs{8,_2712} start4.elf fixup4.dat \
        bcm2711-rpi-4-b.dtb bcm2712-rpi-5-b.dtb overlays/{cma,tc358743{,-pi5,-audio}}.dtbo; do
        [ -e "$boot/$file" ] || fail "Raspberry Pi's packages did not supply $file"
    done
}
