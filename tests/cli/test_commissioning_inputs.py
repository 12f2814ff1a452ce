"""`devices`, `init` and `still`."""

import base64
import errno
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support.fake_media import pi5
from tests.support.fake_v4l2 import FakeKernel, Video
from vidwatch.cli import devices, still
from vidwatch.cli.main import main
from vidwatch.config.loader import load
from vidwatch_drivers.capture.v4l2.edid import bridge_edid
from vidwatch_drivers.capture.v4l2.survey import survey

BY_ID = "/dev/v4l/by-id/usb-Maker_SDI,_#1-video-index0"


def plug(monkeypatch, kernel):
    monkeypatch.setattr(devices, "survey", lambda: survey(kernel))
    monkeypatch.setattr(devices, "cameras", list)
    monkeypatch.setattr(devices, "card_of_bridge", lambda: None)
    monkeypatch.setattr(devices, "card_of_node", lambda _: None)


@pytest.fixture
def board(monkeypatch):
    """A Pi 5 with a bridge, a USB grabber with its metadata node, and a codec."""
    kernel, bridge, _ = pi5(lanes=4)
    bridge.edid = bridge_edid(4)
    grabber = Video(1920, 1080, {"MJPG": [60, 50], "YUYV": [5]}, card=b"SDI\n: grabber")
    kernel.nodes |= {
        Path("/dev/video30"): grabber,
        Path("/dev/video31"): Video(caps=0x00800000),
        Path("/dev/video32"): Video(driver=b"bcm2835-isp"),
        Path(BY_ID): grabber,
    }
    plug(monkeypatch, kernel)
    return kernel, bridge


def test_devices_lists_inputs_alone_and_changes_nothing(board, capsys):
    kernel, bridge = board
    assert main(["devices", "--json"]) == 0
    hdmi, usb = json.loads(capsys.readouterr().out)
    assert (hdmi["settings"], hdmi["signal"], hdmi["mode"]) == ({"hdmi": 0}, "ok", "64x48p50")
    assert (usb["settings"], usb["rates"]) == ({"device": BY_ID}, [60, 50, 5])
    bridge.mode = errno.ENOLCK
    assert main(["devices"]) == 0
    assert "unstable signal" in capsys.readouterr().out
    assert not [c for c in kernel.calls if c.startswith(("s_", "set", "sub", "req", "stream"))]
    assert not kernel.descriptors


def test_a_device_with_a_sound_card_is_listed_and_set_up_with_it(
    board, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(devices, "card_of_node", {Path("/dev/video30"): "hw:CARD=MS2109"}.get)
    assert main(["devices"]) == 0
    assert "sound          hw:CARD=MS2109" in capsys.readouterr().out
    assert main(["init", "-c", str(tmp_path / "box.yaml"), "--name", "a"]) == 0
    inputs = load(tmp_path / "box.yaml").inputs
    assert [each.audio is not None for each in inputs.values()] == [False, True]


def test_twin_grabbers_are_named_by_their_ports():
    a, b = Video(), Video()
    ports = {f"/dev/v4l/by-path/usb-0:{n}:1.0-video-index0": each for n, each in enumerate((a, b))}
    kernel = FakeKernel({"/dev/video0": a, "/dev/video2": b, BY_ID: b, **ports})
    assert [found.settings["device"] for found in survey(kernel)] == list(ports)


def test_a_device_that_may_not_be_opened_is_listed_with_the_reason():
    (found,) = survey(FakeKernel({"/dev/video0": Video(forbidden=True)}))
    assert "group video" in found.signal and not found.settings


def test_init_writes_a_valid_file_and_never_replaces_one(board, tmp_path, capsys):
    file = tmp_path / "new" / "box.yaml"
    assert main(["init", "-c", str(file), "--name", "no"]) == 0
    box = load(file)
    assert (box.name, box.state_dir, box.outputs) == ("no", file.parent / "state", ())
    assert [each.summary for each in box.inputs.values()] == ["hdmi 0", f"device {BY_ID}"]
    file.write_text("mine")
    assert main(["init", "-c", str(file), "--name", "rx"]) == 2
    assert "exists already" in capsys.readouterr().err and file.read_text() == "mine"


def test_init_with_nothing_plugged_in_expects_a_device(monkeypatch, tmp_path):
    plug(monkeypatch, FakeKernel())
    file = tmp_path / "box.yaml"
    assert main(["init", "-c", str(file), "--name", "two words"]) == 2 and not file.exists()
    assert main(["init", "-c", str(file), "--name", "rx"]) == 0
    assert load(file).inputs["program"].device == Path("/dev/video0")


@pytest.fixture
def box(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = '{bars: {pattern: 64x48p25}, gone: {device: gone}, piped: {file: "-"}}'
    Path("box.yaml").write_text(f"name: rx\nstate_dir: state\ninputs: {inputs}\n")
    return ["still", "-c", "box.yaml"]


def test_still_saves_a_picture(box):
    assert main([*box, "bars"]) == 0
    picture = np.asarray(Image.open("bars.png"))
    assert picture.shape == (48, 64, 3) and picture.std() > 10


@pytest.mark.slow
def test_still_reads_standard_input(box):
    white = b"YUV4MPEG2 W16 H16 F25:1 Cmono\nFRAME\n" + bytes([235] * 256)
    subprocess.run([sys.executable, "-m", "vidwatch", *box, "piped"], input=white, check=True)
    assert np.asarray(Image.open("piped.png")).min() >= 254


def test_still_asks_a_running_box(box, monkeypatch):
    Image.new("RGB", (20, 10)).save(stored := io.BytesIO(), "PNG")
    monkeypatch.setattr(still, "ask", lambda *_, input: base64.b64encode(stored.getvalue()))
    assert main([*box, "gone", "-o", "a.jpg"]) == 0
    assert Image.open("a.jpg").size == (20, 10)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ([], 2, "name an input; expected one of bars"),
        (["bar"], 2, "did you mean bars?"),
        (["bars", "-o", "a.gif"], 2, ".png or .jpg"),
        (["bars", "-o", "none/a.png"], 2, "No such file"),
        (["gone", "--wait", "0.1"], 1, "no device"),
        (["--device", "gone", "--wait", "0.1"], 1, "no device"),
    ],
)
def test_still_says_what_is_wrong(box, capsys, arguments, code, words):
    assert main(box + arguments) == code
    assert words in capsys.readouterr().err


def test_still_draws_the_masks(box):
    assert main([*box, "bars", "-o", "plain.png"]) == 0
    masked = "64x48p25, detect: {masks: [{left: 0.5, bottom: 0.5}]}"
    Path("box.yaml").write_text(Path("box.yaml").read_text().replace("64x48p25", masked))
    assert main([*box, "bars"]) == 0
    plain, drawn = (np.asarray(Image.open(name)) for name in ("plain.png", "bars.png"))
    rows, columns = np.nonzero((plain != drawn).any(axis=2))
    assert (rows.min(), rows.max(), columns.min(), columns.max()) == (0, 23, 32, 63)
