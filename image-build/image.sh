#!/usr/bin/env bash
# Build build/vidwatch-BOARD.img: Debian, the board's kernel, our package and image-build/root/.
# It needs root, and a machine that can run the board's programs. It uses no loop device.
source image-build/common.sh

BOARD=${1:?usage: image.sh pi|qemu}
WORK=$BUILD/image/$BOARD
ROOT=$WORK/root
OWNER=engineer
KERNEL_OPTIONS="root=PARTUUID=76696477-02 ro rootwait fsck.repair=yes panic=10 oops=panic"
PACKAGES=(
    systemd-sysv systemd-resolved systemd-timesyncd libpam-systemd libnss-myhostname dbus udev kmod
    initramfs-tools zstd e2fsprogs fdisk openssh-server sudo ca-certificates tzdata netbase
    libsrt1.5-openssl
    iproute2 iputils-ping procps less nano usbutils gpiod v4l-utils alsa-utils login
)

[ -e "image-build/boards/$BOARD.sh" ] || fail "no such board: $BOARD; expected pi or qemu"
# shellcheck source=image-build/boards/pi.sh
source "image-build/boards/$BOARD.sh"
need mmdebstrap genimage mke2fs:e2fsprogs mkdosfs:dosfstools mcopy:mtools
[ "$(id -u)" = 0 ] || fail "building a root file system needs root; use sudo"
PACKAGE=$BUILD/vidwatch_$ARCH.deb

base_system() {
    # The board's options come first, so that a change in them builds the system again.
    mmdebstrap --variant=apt --architectures="$ARCH" "${@:1:$#-1}" "$SUITE" "${!#}"
}

image-build/package.sh "$ARCH"
cached "$WORK/base" base_system --include="${PACKAGES[*]} ${BOARD_PACKAGES[*]}" "${BOARD_OPTIONS[@]}"
rm -rf --one-file-system "$ROOT" "$WORK/tmp" "$WORK/out"
cp -a "$WORK/base" "$ROOT"
cp -r --no-preserve=ownership image-build/root/. "$ROOT/"
mkdir -p "$ROOT"/data/{packages,home,journal,cache,systemd}
cp "$PACKAGE" "$ROOT/data/packages/current.deb"

# systemctl warns that /proc is missing, but needs none for this.
SYSTEMD_LOG_LEVEL=err chroot "$ROOT" /bin/sh -eu << INSIDE
dpkg --force-unsafe-io --install /data/packages/current.deb
# The account has no password. Its key comes from the boot partition.
useradd --create-home --shell /bin/bash --groups sudo,adm,video,audio,gpio,dialout,vidwatch $OWNER
systemctl --quiet enable vidwatch-first-boot systemd-networkd
systemctl --quiet mask systemd-firstboot systemd-networkd-wait-online sshd-keygen ldconfig \
    systemd-update-done apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer e2scrub_all.timer

# What fstab binds from the data partition starts with its owners and modes.
cp -a /etc/vidwatch /data/config
cp -a /var/lib/vidwatch /data/state
mv /home/$OWNER /data/home/
install -d -o vidwatch -g vidwatch /data/cache
install -d -m 2755 -g systemd-journal /data/journal /var/log/journal
cp -a /var/lib/systemd/. /data/systemd/
INSIDE

# Nothing may be the same on every box, or tell of the machine that built it.
rm -f "$ROOT"/etc/ssh/ssh_host_* "$ROOT"/var/lib/dbus/machine-id \
    "$ROOT"/{var/lib,data}/systemd/{random-seed,credential.secret}
: > "$ROOT/etc/machine-id"
echo vidwatch > "$ROOT/etc/hostname"
ln -sf ../run/systemd/resolve/stub-resolv.conf "$ROOT/etc/resolv.conf"
echo LANG=C.UTF-8 | tee "$ROOT/etc/locale.conf" > "$ROOT/etc/default/locale"
# sshd listens on the network and nowhere else.
mkdir -p "$ROOT/etc/systemd/system-generators"
ln -s /dev/null "$ROOT/etc/systemd/system-generators/systemd-ssh-generator"
chmod 440 "$ROOT/etc/sudoers.d/engineer"
prepare_board "$ROOT"

genimage --loglevel 0 --config image-build/genimage.cfg --rootpath "$ROOT" --tmppath "$WORK/tmp" \
    --inputpath "$WORK" --outputpath "$WORK/out"
mv "$WORK/out/card.img" "$BUILD/vidwatch-$BOARD.img"
rm -rf --one-file-system "$WORK/tmp" "$WORK/out"
echo "Built $BUILD/vidwatch-$BOARD.img"
