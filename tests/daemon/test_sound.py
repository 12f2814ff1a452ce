"""Sound in real daemons, from each kind of source."""

import ctypes.util
import json
import os

import pytest

from tests.support.boxes import PATTERN, Rig, alarms_of
from tests.support.fleet import running
from tests.support.senders import sending, udp_port
from tests.support.sounds import FFMPEG, alsa_file, delayed, film, gains, music, spoilt
from vidwatch.box.sound.monitor import warm_up

LINK = {"main": {"from": "sent", "to": "received"}}


@pytest.fixture
def rig(tmp_path):
    warm_up()
    with Rig(tmp_path) as rig:
        yield rig


def lip_sync_is(ms, within_ms, link="main"):
    return lambda status: status["links"][link]["lip_sync_ms"] == pytest.approx(ms, abs=within_ms)


def test_a_silence_on_a_link_reaches_the_serial_line_and_the_history(rig, tmp_path):
    faulty = delayed(spoilt(music(20), 5, 7, gains(0, 1)), 0.03)[:, : music(20).shape[1]]
    files = {"sent": music(20), "received": faulty}
    inputs = {
        name: {"file": str(film(tmp_path / f"{name}.ts", samples)), "loop": True, "audio": True}
        for name, samples in files.items()
    }
    box = rig.box("rx", inputs=inputs, links=LINK)
    line = rig.serial_line(box, types=["silence"])
    rig.start()
    box.wait_until(lip_sync_is(-30, 2))
    line.wait_for("rx RAISE main silence link")
    line.wait_for("rx CLEAR main silence link")
    assert box.stop() == 0 and "Traceback" not in box.log
    events = json.loads(box.command("events", "--json").stdout)
    assert any((each["type"], each["detail"]) == ("silence", "left") for each in events)


@pytest.mark.slow
def test_two_boxes_on_the_test_pattern_and_a_reload_that_turns_sound_off(rig):
    tx = rig.box("tx", inputs={"program": PATTERN | {"audio": {"lip_sync_trim_ms": 10}}})
    rx = rig.box("rx", inputs={"program": PATTERN | {"audio": True}})
    rx.settings["links"] = {"main": {"from": "tx/program", "to": "program", "min_delay_s": -15}}
    rx.calls(tx)
    rig.start()
    rx.wait_until(lip_sync_is(10, 2))
    rx.settings["inputs"]["program"]["audio"] = {"silence_s": 5}
    rx.reload()
    rx.wait_until(lip_sync_is(10, 2))
    tx.settings["inputs"]["program"] = PATTERN
    tx.reload()
    status = rx.wait_until(lambda status: "not set" in status["links"]["main"]["audio"]["note"])
    assert not alarms_of(status)


@pytest.mark.slow
def test_streams_and_pipes_keep_their_lip_sync(rig, tmp_path):
    clip = film(tmp_path / "clip.ts", music(60), "-c:a", "aac")
    os.mkfifo(pipe := tmp_path / "pipe")
    urls = {name: f"udp://127.0.0.1:{udp_port()}" for name in ("sent", "received")}
    inputs = {name: {"stream": url, "audio": True} for name, url in urls.items()}
    inputs["piped"] = {"file": str(pipe), "audio": True}
    box = rig.box("rx", inputs=inputs, links=LINK | {"other": {"from": "sent", "to": "piped"}})
    rig.start()
    box.wait_until(lambda status: all(i["signal"] != "starting" for i in status["inputs"].values()))
    with (
        sending(clip, urls["sent"]),
        sending(clip, urls["received"]),
        running([*FFMPEG, "-re", "-i", clip, "-c", "copy", "-f", "nut", pipe]),
    ):
        box.wait_until(lip_sync_is(0, 2))
        box.wait_until(lip_sync_is(0, 2, "other"))


@pytest.mark.slow
@pytest.mark.skipif(not ctypes.util.find_library("asound"), reason="needs libasound2")
def test_a_sound_card_goes_on_with_no_picture(rig, tmp_path):
    audio = {"device": "test", "silence_s": 1}
    box = rig.box("rx", inputs={"program": {"file": str(tmp_path / "absent"), "audio": audio}})
    box.start(environment=alsa_file(tmp_path, spoilt(music(60), 6, 60, gains(1, 0))))
    box.wait_until(lambda status: status["inputs"]["program"]["audio"]["content"] == "programme")
    box.wait_for_alarms("program no_signal unknown", "program silence unknown")
