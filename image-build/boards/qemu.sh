# shellcheck shell=bash disable=SC2034
# The same system on Debian's x86-64 kernel, for `make test-kernel`. QEMU loads the kernel itself.
ARCH=amd64
BOARD_PACKAGES=(linux-image-amd64)
BOARD_OPTIONS=(
    '--setup-hook=mkdir -p "$1/etc/initramfs-tools/conf.d"'
    '--setup-hook=echo MODULES=list > "$1/etc/initramfs-tools/conf.d/small"'
    '--setup-hook=printf "%s\n" virtio_pci virtio_blk ext4 > "$1/etc/initramfs-tools/modules"'
)

# prepare_board ROOT
prepare_board() {
    cp -L "$1/vmlinuz" "$1/initrd.img" "$WORK/"
    echo "$KERNEL_OPTIONS" > "$WORK/cmdline.txt"
}
