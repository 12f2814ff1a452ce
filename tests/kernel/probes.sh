# shellcheck shell=bash
# What the tests see and do inside the guest. Levels are read from the kernel, not from vidwatch.

# Every level that the GPIO line has been given, in order.
gpio_levels() { awk '/gpio_value.* set / { print $NF }' /sys/kernel/tracing/trace | uniq; }
gpio_on() { [ "$(gpio_levels | tail -1)" = 1 ]; }
asserted() { grep -qE "^1:.*($1)" /proc/tty/driver/serial; }
healthy() { gpio_on && asserted DTR && asserted RTS; }
in_alarm() { ! gpio_on && ! asserted 'DTR|RTS'; }

# The LED's brightness, twenty times a second for one 2 s pattern.
led_samples() {
    for _ in {1..40}; do
        printf %s "$(< /sys/class/leds/input0::scrolllock/brightness)"
        sleep 0.05
    done
}

# The page answers far sooner than an emulated Python starts.
status() (
    exec 3<> /dev/tcp/127.0.0.1/7241
    printf 'GET /status.json HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n' >&3
    sed '1,/^\r$/d' <&3
)
says() { status 2> /dev/null | grep -q "$1"; }
unit() { systemctl show --value --property "$1" vidwatch; }

# Device 0 has an HDMI input. Device 1 is a multi-planar webcam, whose small pictures are quicker.
plug_in() {
    modprobe vivid n_devs=2 node_types=1,1 num_inputs=1,1 input_types=3,0 multiplanar=1,2 \
        ccs_cap_mode=0,0
}
vivid() { v4l2-ctl --device "$1" --set-ctrl "$2"; }
move_picture() { vivid 1 osd_text_mode=2,horizontal_movement=6; }
hold_picture() { vivid 1 horizontal_movement=3; }
send_mode() {
    local index
    index=$(v4l2-ctl --list-ctrls-menus | sed -n "s/^\s*\([0-9]*\): $1.*/\1/p" | head -1)
    vivid 0 "horizontal_movement=6,dv_timings_signal_mode=4,dv_timings=$index"
}
use_input() {
    sed -i "s|^  program: .*|  program: $1|" /etc/vidwatch/box.yaml
    kill -HUP "$(unit MainPID)"
}

# What is played to the loopback card's device 0 is captured from its device 1.
play_noise() {
    systemd-run --quiet --collect --unit player \
        aplay --device hw:Loopback,0 --format S32_LE --rate 48000 --channels 2 /dev/urandom
}

# How long the GPIO line has been in alarm since the trace was emptied, in whole seconds.
alarm_s() {
    awk '/gpio_value.* set / {
        sub(/: gpio_value.* set /, " ")
        if (level == "0") total += $(NF - 1) - since
        since = $(NF - 1); level = $NF
    } END { print int(total) }' /sys/kernel/tracing/trace
}

stop_in_prerm() {
    mount -o remount,rw /
    printf '%s\n' '#!/bin/sh' 'touch /run/vidwatch.was-running' 'systemctl stop vidwatch' \
        > /var/lib/dpkg/info/vidwatch.prerm
    mount -o remount,ro /
}

# A package of our name whose command only fails.
make_broken_package() {
    mkdir -p /tmp/broken/{DEBIAN,usr/bin}
    ln -s false /tmp/broken/usr/bin/vidwatch
    printf '%s\n' 'Package: vidwatch' 'Version: 9' 'Architecture: amd64' 'Maintainer: nobody' \
        'Description: broken' > /tmp/broken/DEBIAN/control
    dpkg-deb --build /tmp/broken "$1" > /dev/null
}
