"""One box's life on a real kernel, from a fresh card to an upgrade. The cases run in order."""

import json
import re
from pathlib import Path

import pytest

from tests.support.guest import CARD_BYTES, IMAGE, PARTS, Guest

pytestmark = pytest.mark.kernel

BOX_FILE = Path(__file__).with_name("box.yaml").read_bytes()
FIXED_ADDRESS = b"[Match]\r\nType=ether\r\n[Network]\r\nAddress=10.0.2.15/24\r\n"  # QEMU's guest
KEPT = "cat /etc/machine-id /etc/vidwatch/box.yaml; vidwatch keygen"
START_S = 180


@pytest.fixture(scope="module")
def guest(tmp_path_factory):
    if not IMAGE.exists():
        pytest.skip("there is no guest image; `make test-kernel` builds it")
    guest = Guest(tmp_path_factory.mktemp("guest"))
    as_notepad_saves_it = b"\xef\xbb\xbfmast-7\r\n"
    guest.flash({"hostname.txt": as_notepad_saves_it, "box.yaml": BOX_FILE})
    try:
        guest.power_on()
        guest.run("systemctl stop vidwatch")
        guest.fill_numba_cache()
        guest.run("systemctl start vidwatch")
        yield guest
    finally:
        guest.cut_power()
        guest.card.unlink()


@pytest.fixture
def box(guest):
    """Healthy, on moving video."""
    guest.wait("healthy", START_S, after="plug_in; move_picture")
    return guest


def flashes(box):
    return len(re.findall("01", box.run("led_samples")))


def serial_lines(box):
    return [line.split(" ", 1)[1] for line in box.serial_file.read_text().splitlines()]


def test_the_image_holds_no_password_key_or_configuration():
    root = PARTS / "root"
    passwords = [line.split(":")[1] for line in (root / "etc/shadow").read_text().splitlines()]
    assert passwords and set("".join(passwords)) <= set("!*")
    assert (root / "etc/machine-id").read_text() == ""
    for secrets in ("etc/ssh/*key*", "data/config/*", "data/state/*", "data/home/*/.ssh"):
        assert not list(root.glob(secrets))


def test_first_boot_takes_the_boot_partitions_files_and_fills_the_card(guest):
    assert guest.run("hostname") == "mast-7"
    assert guest.run("cat /etc/vidwatch/box.yaml") == BOX_FILE.decode().strip()
    assert int(guest.run("findmnt -nbo SIZE /data")) > CARD_BYTES / 3
    assert guest.run("systemctl --failed --no-legend") == ""


def test_the_box_announces_its_name(guest):
    links = guest.run("resolvectl mdns").splitlines()
    assert len(links) > 1 and all(line.endswith(": yes") for line in links)


def test_the_root_is_read_only_and_the_hardware_watchdog_runs(guest):
    assert guest.run("findmnt -no OPTIONS /").startswith("ro,")
    assert guest.run("cd /sys/class/watchdog/watchdog0; cat state timeout") == "active\n14"


def test_the_unit_runs_as_its_own_user_with_little_exposure(guest):
    assert guest.run("ps -o user= -p $(unit MainPID)") == "vidwatch"
    verdict = guest.run("systemd-analyze security vidwatch").splitlines()[-1]
    print(verdict)
    assert float(re.search(r": (\d+\.\d)", verdict)[1]) <= 3.0


def test_with_no_capture_device_it_waits_in_alarm_and_then_recovers(guest):
    guest.wait("says 'no device'", 10, after="sleep 60")
    assert guest.run("in_alarm; gpio_levels") == "0"
    assert "no_signal" in guest.run("unit StatusText")
    guest.wait("healthy", 60, after="plug_in; move_picture")
    assert guest.run("unit NRestarts") == "0"


def test_a_freeze_moves_the_gpio_line_dtr_the_led_and_the_serial_line(box):
    assert flashes(box) <= 2
    box.wait("in_alarm", 20, after="hold_picture")
    assert flashes(box) >= 4
    assert "busy" in box.run("runuser -u engineer -- stty -F /dev/ttyS1 2>&1 || true")
    box.wait("healthy", 20, after="move_picture")
    assert flashes(box) <= 2
    assert [line for line in serial_lines(box) if "freeze" in line] == [
        "guest RAISE program freeze unknown",
        "guest CLEAR program freeze unknown",
    ]


def test_the_journal_has_the_freeze_with_its_fields(guest):
    entries = guest.run("journalctl -o json VIDWATCH_TYPE=freeze").splitlines()
    changes = [(each["VIDWATCH_CHANGE"], each["PRIORITY"]) for each in map(json.loads, entries)]
    assert changes == [("raised", "3"), ("cleared", "6")]


def test_the_service_captures_into_a_dma_heap_and_frees_it(box):
    held = "grep -c /dmabuf /proc/$(unit MainPID)/maps"
    try:
        box.run("use_input '{device: /dev/video1, mode: 320x180p10, buffers: heap}'")
        box.wait(f"[ $({held}) = 8 ] && healthy", 30)
        box.wait("in_alarm && says freeze", 20, after="sleep 3; healthy; hold_picture")
        box.wait("healthy", 20, after="move_picture")
    finally:
        box.wait(f"! {held}", 20, after="use_input '{device: /dev/video1, mode: 320x180p10}'")


def test_hdmi_is_followed_through_lost_signals_and_changed_modes(box):
    try:
        box.run("send_mode 640x480p59; use_input '{device: /dev/video0}'")
        box.wait("says 640x480p59.94 && healthy", 20)
        for mode, cause in enumerate(["no cable", "unstable", "unsupported"], 1):
            lose = f"vivid 0 dv_timings_signal_mode={mode}"
            box.wait(f"in_alarm && says '{cause}'", 10, after=lose)
        for sent, mode in [("720x576p50", "720x576p50"), ("1920x1080i25", "1920x1080i50")]:
            box.wait(f"says {mode} && healthy", 30, after=f"send_mode {sent}")
            readings = box.run("status; echo; sleep 1; status").splitlines()
            first, last = (json.loads(each)["inputs"]["program"]["frames"] for each in readings)
            assert last >= first + 10
    finally:
        box.wait("says 320x180", 20, after="use_input '{device: /dev/video1, mode: 320x180p10}'")


def test_a_silence_on_a_real_sound_card_moves_the_contacts(box):
    picture = "device: /dev/video1, mode: 320x180p10"
    audio = 'audio: {device: "hw:Loopback,1", silence_s: 3}'
    try:
        box.run(
            f"modprobe snd-aloop; udevadm settle; play_noise; use_input '{{{picture}, {audio}}}'"
        )
        box.wait("says programme && healthy", START_S)
        owner = box.run("sed -n 's/^owner_pid *: //p' /proc/asound/Loopback/pcm1c/sub0/status")
        assert box.run(f"stat -c %U /proc/{owner}") == "vidwatch"
        box.wait("in_alarm", 20, after="systemctl stop player")
        box.wait("healthy", 20, after="play_noise")
        assert [line for line in serial_lines(box) if "silence" in line][-2:] == [
            "guest RAISE program silence unknown",
            "guest CLEAR program silence unknown",
        ]
    finally:
        box.run(f"systemctl stop player || true; use_input '{{{picture}}}'")


def test_a_reload_applies_a_good_file_refuses_a_bad_one_and_moves_no_contact(box):
    before = box.run("sleep 3; gpio_levels; unit MainPID")
    box.run("sed -i 's/^name: guest/name: renamed/' /etc/vidwatch/box.yaml")
    box.wait("says renamed", 10, after="systemctl reload vidwatch")
    box.run("echo 'outptus: []' >> /etc/vidwatch/box.yaml")
    assert box.run("systemctl reload vidwatch || echo refused") == "refused"
    box.run("sed -i /outptus/d /etc/vidwatch/box.yaml; sleep 2; healthy; says renamed")
    assert box.run("gpio_levels; unit MainPID") == before


def test_root_can_ask_the_running_box_for_its_status_and_a_still(box):
    assert json.loads(box.run("vidwatch status --json || true"))["name"] == "renamed"
    assert "320x180" in box.run("vidwatch still -o /tmp/in.png")


@pytest.mark.parametrize(("signal", "within_s"), [("KILL", 10), ("STOP", 30)])
def test_a_killed_or_stopped_daemon_falls_to_alarm_and_is_restarted(box, signal, within_s):
    restarts = int(box.run("unit NRestarts"))
    # The line must fall by fail-safe, before a new daemon could have taken it.
    fallen = f"in_alarm && [ $(unit NRestarts) = {restarts} ]"
    box.wait(fallen, within_s, after=f"kill -{signal} $(unit MainPID)")
    box.wait("healthy", START_S)
    assert int(box.run("unit NRestarts")) == restarts + 1


def test_a_stopped_service_leaves_alarm_and_the_commissioning_commands_work(box):
    box.run("systemctl stop vidwatch; in_alarm")
    assert "1920x1080i50" in box.run("vidwatch devices")
    first_file = box.run("vidwatch init -c /tmp/box.yaml; vidwatch check -c /tmp/box.yaml")
    assert first_file.count(": device /dev/") == 2
    before = box.run("gpio_levels")
    box.run("vidwatch try-outputs --hold 0.1; in_alarm")
    assert box.run("gpio_levels") == before + "\n1\n0"


def test_try_board_checks_capture_sound_and_contacts_as_the_services_user(guest):
    inputs = "{device: /dev/video1, mode: 320x180p10, audio: {device: 'hw:Loopback,1'}}"
    guest.run(
        f'sed "s|^  program: .*|  program: {inputs}|" /etc/vidwatch/box.yaml > /tmp/trial.yaml\n'
        "chmod 600 /tmp/trial.yaml; modprobe snd-aloop; udevadm settle; play_noise"
    )
    before = guest.run("gpio_levels")
    try:
        print(guest.run("cd /tmp; vidwatch try-board -c trial.yaml --for 10 --hold 0.1; in_alarm"))
    finally:
        guest.run("systemctl stop player")
    result = json.loads(guest.run("cat /tmp/vidwatch-board.json"))
    print(result)
    grades = {check["check"]: check["result"] for check in result["checks"]}
    assert [grades[name] for name in ("capture", "rate", "sound", "system")] == ["pass"] * 4
    assert result["board"]["dma_heaps"] == ["system"]
    assert guest.run("gpio_levels") == before + "\n1\n0"
    assert guest.run("find /var/cache/vidwatch ! -user vidwatch") == ""


def test_bench_times_real_capture_into_a_dma_heap(guest):
    guest.run("sed -i 's/, audio: .*/, buffers: heap}/' /tmp/trial.yaml")
    timed = json.loads(guest.run("vidwatch bench --capture -c /tmp/trial.yaml --json"))
    print(timed)
    capture = timed["inputs"]["program"]["capture"]
    assert capture["buffers"] == "8 from the heap system, read in place"
    assert capture["ms"] > 0 and capture["dropped"] == 0


def test_every_pixel_layout_of_a_multi_planar_device_gives_the_same_bars(guest):
    script = Path(__file__).with_name("read_bars.py").read_bytes()
    by_way = json.loads(guest.run("/opt/vidwatch/bin/python3 -I -B -", input=script))
    bars = {code: ways["copied"] for code, ways in by_way.items()}
    print(bars)
    assert {"UYVY", "NV12", "NM12", "YU12", "RGB3", "Y10"} <= bars.keys()
    assert bars["UYVY"] == sorted(set(bars["UYVY"]), reverse=True)  # from white down to black
    for code, ways in by_way.items():
        assert ways["heap"] == ways["mapped"] == ways["copied"], code
    for code, levels in bars.items():
        # vivid makes grey by BT.709's weights, so only white and black are the same there.
        step = 7 if code in ("GREY", "Y10", "Y12") else 1
        assert levels[::step] == pytest.approx(bars["UYVY"][::step], abs=2), code


def test_after_a_power_cut_it_takes_a_fixed_address_and_keeps_what_it_had(guest):
    before = guest.run(f"{KEPT}; sync")
    guest.cut_power()
    guest.put_on_card({"site.network": FIXED_ADDRESS})
    guest.power_on()
    assert "dynamic" not in guest.run("ip -4 address")
    assert guest.run(KEPT) == before


def test_an_upgrade_compiles_while_the_old_release_keeps_the_contacts_healthy(box):
    """Compiling them all would take hours here, so only one file's kernels are missing."""
    kernels = "find /var/cache/vidwatch -name 'unpack.*.nbi'"
    box.run(f"cp /data/packages/current.deb /data/next.deb; {kernels} -delete")
    old = box.run("unit MainPID; : > /sys/kernel/tracing/trace; sleep 2")
    assert "Now running" in box.run("vidwatch-upgrade /data/next.deb")
    box.wait("healthy", 60)
    assert box.run("unit MainPID") != old
    assert box.run(kernels) and not box.run(f'{kernels} -newermt "$(unit ActiveExitTimestamp)"')
    print(box.run("gpio_levels; alarm_s; cat /data/packages/dpkg.log"))
    assert box.run("gpio_levels") == "1\n0\n1" and 0 < int(box.run("alarm_s")) < 60
    assert box.run("ls -A /opt") == "vidwatch"


def test_a_rollback_keeps_configuration_keys_and_history(guest):
    before = guest.run(KEPT)
    guest.run("make_broken_package /data/broken.deb")
    for argument, outcome in [
        ("/data/broken.deb", "the one before is back"),
        ("--back", "Now running"),
    ]:
        assert outcome in guest.run(f"vidwatch-upgrade {argument} 2>&1 || true")
        assert guest.run("unit ActiveState; findmnt -no OPTIONS /").startswith("active\nro,")
        guest.run("stop_in_prerm")  # so the second is as an upgrade from release 0.1
    assert "goes on watching" in guest.run("cat /data/packages/dpkg.log")
    assert guest.run(KEPT) == before
    assert "freeze" in {event["type"] for event in json.loads(guest.run("vidwatch events --json"))}
