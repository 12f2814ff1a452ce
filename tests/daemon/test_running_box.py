"""One real daemon: reloads, signals, systemd, and threads that fail."""

import base64
import io
import json
import signal
import sys
import time

import pytest
from PIL import Image

from tests.support.boxes import PATTERN, Rig, eventually
from tests.support.fleet import fetch, free_port, listening
from vidwatch.daemon.control.client import ask

RELAY_ON, RELAY_OFF = bytes.fromhex("A00101A2"), bytes.fromhex("A00100A1")
# `vidwatch`, with a thread that hangs or dies when a file says so, and a stand-in for systemd.
ALTERED = """
import os, sys, time
from vidwatch.cli.main import main
from vidwatch.daemon import systemd
from vidwatch.pair.live import LivePair
from vidwatch.box.core import BoxCore
from vidwatch.box.input import InputMonitor

def tick(self, now_s, real=BoxCore.tick):
    while os.path.exists(sys.argv[-1] + ".main"):
        time.sleep(0.05)
    real(self, now_s)

def process(self, frame, now_s, real=InputMonitor.process):
    while os.path.exists(sys.argv[-1] + ".hang"):
        time.sleep(0.05)
    if os.path.exists(sys.argv[-1] + ".die"):
        raise RuntimeError("a bug")
    return real(self, frame, now_s)

def push(self, *arguments, real=LivePair.push):
    while os.path.exists(sys.argv[-1] + ".pair"):
        time.sleep(0.05)
    return real(self, *arguments)

BoxCore.tick, InputMonitor.process, LivePair.push = tick, process, push
systemd.Notifier._send = lambda self, message: print("told", message, file=sys.stderr)
sys.exit(main())
"""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def test_a_box_with_no_inputs_reloads_refuses_a_rival_and_stops(rig):
    port = free_port()
    link = {"from": "a/program", "to": "a/monitor"}
    box = rig.box("noc", listen=free_port(), peers={"a": {}}, links={"one": link})
    box.start()
    box.wait_until(lambda status: list(status["links"]) == ["one"])
    assert "already running" in box.command("run").stderr

    box.file.write_text(box.file.read_text().replace("links", "lnks"))
    box.process.send_signal(signal.SIGHUP)
    eventually(lambda: "lnks: unknown key; did you mean links?" in box.log)
    assert list(json.loads(box.command("status", "--json").stdout)["links"]) == ["one"]
    box.wait_until(lambda status: "reload was refused" in "".join(status["problems"]))

    box.settings |= {"links": {"two": link}, "http": port}
    box.reload()
    box.wait_until(lambda status: list(status["links"]) == ["two"] and not status["problems"])
    box.wait_for_alarms("a peer_lost unknown")
    eventually(lambda: listening(port))
    assert json.loads(fetch(port, "/status.json")[2])["state"] == "alarm"
    assert box.stop(signal.SIGINT) == 0
    assert not (box.state_dir / "control.sock").exists()


@pytest.mark.slow
def test_a_missing_input_is_an_alarm_until_it_appears(rig):
    box = rig.box("lone", inputs={"program": {"file": "sent.fifo"}})
    rig.start()
    assert "sent.fifo" in box.wait_for_alarms("program no_signal unknown")["alarms"][0]["detail"]
    assert box.command("ack").returncode == 0
    assert box.status()["alarms"][0]["acknowledged"]
    rig.studio(sent=0)
    box.wait_until_ok()
    still = base64.b64decode(ask(box.state_dir, "still", input="program"))
    assert Image.open(io.BytesIO(still)).size == (256, 144)


@pytest.mark.slow
def test_run_for_a_time_ends_by_itself(rig):
    box = rig.box("lone", inputs={"program": PATTERN})
    box.start("--for", "2")
    assert box.process.wait(200) == 0
    assert "input program: 256x144p25" in box.log


@pytest.mark.slow
def test_reloads_move_no_contact_and_keep_the_lock(rig):
    studio = rig.studio(sent=0, received=10)
    tx, rx = rig.pair(studio)
    relay = rig.serial_line(rx, protocol="lcus")
    rig.start()
    rx.wait_until_ok()
    eventually(lambda: relay.bytes.endswith(RELAY_ON))
    relay.bytes = b""

    frames = rx.status()["links"]["main"]["frames"]
    rx.settings["alarms"] = {"dead_air_s": 60}
    rx.reload()
    link = rx.status()["links"]["main"]
    assert link["locked"] and link["frames"] >= frames

    rx.settings["inputs"]["program"]["detect"] = {"noise": 6}
    tx.settings["side_channel"] = {"kbps": 64}
    for box in (rx, tx):
        box.reload()
    time.sleep(2)
    rx.wait_until_ok()
    rx.wait_until(lambda status: (status["links"]["main"]["side_channel_kbps"] or 99) <= 64)
    assert RELAY_OFF not in relay.bytes


@pytest.mark.slow
def test_a_worker_that_hangs_or_dies_takes_the_contacts_to_alarm(rig):
    box = rig.box("lone", inputs={"program": PATTERN})
    relay = rig.serial_line(box, protocol="lcus", types=["freeze"])
    box.start(program=(sys.executable, "-c", ALTERED), environment={"WATCHDOG_USEC": "1000000"})
    eventually(lambda: relay.bytes.endswith(RELAY_ON), within_s=200)
    assert "told READY=1" in box.log

    (hang := box.file.with_suffix(".yaml.hang")).touch()
    box.wait_for_alarms("program no_signal unknown")
    feeds = box.log.count("WATCHDOG=1")
    eventually(lambda: relay.bytes.endswith(RELAY_OFF))
    assert box.log.count("WATCHDOG=1") == feeds
    hang.unlink()
    eventually(lambda: relay.bytes.endswith(RELAY_ON) and box.log.count("WATCHDOG=1") > feeds)

    (hang := box.file.with_suffix(".yaml.main")).touch()
    eventually(lambda: relay.bytes.endswith(RELAY_OFF))
    assert box.command("status").returncode == 3
    hang.unlink()
    eventually(lambda: relay.bytes.endswith(RELAY_ON))

    box.file.with_suffix(".yaml.die").touch()
    assert box.process.wait(60) == 1
    eventually(lambda: relay.bytes.endswith(RELAY_OFF))
    assert "RuntimeError: a bug" in box.log


@pytest.mark.slow
def test_a_disk_that_takes_nothing_is_a_warning_and_alarms_go_on(rig):
    studio = rig.studio(sent=0)
    box = rig.box("lone", inputs={"program": studio.input("sent")})
    line = rig.serial_line(box)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    box.start(program=(sys.executable, "-c", f"{limit}; import vidwatch.__main__"))
    box.wait_until(lambda status: status["state"] == "warning" and status["problems"], 200)
    studio.fault("sent", "unplugged")
    line.wait_for("RAISE program no_signal unknown")
    studio.fault("sent", None)
    line.wait_for("CLEAR program no_signal unknown")
    assert box.stop() == 0


@pytest.mark.slow
def test_a_pair_added_by_a_reload_watches_its_legs_and_is_watched(rig):
    studio = rig.studio(main=0, reserve=5)
    box = rig.box("rx", inputs={tap: studio.input(tap) for tap in ("main", "reserve")})
    box.start(program=(sys.executable, "-c", ALTERED))
    box.wait_until(lambda status: status["inputs"]["main"]["frames"], 200)
    box.settings["pairs"] = {"feed": {"a": "main", "b": "reserve"}}
    box.reload()
    box.wait_until(lambda status: status["pairs"] and status["pairs"]["feed"]["frames"] > 100, 200)
    studio.fault("reserve", "black")
    box.wait_for_alarms("feed/b leg_failure link")
    box.file.with_suffix(".yaml.pair").touch()
    box.wait_until(lambda status: "has hung" in "".join(status["problems"]))
