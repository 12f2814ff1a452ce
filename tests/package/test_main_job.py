"""What users install: the wheel (`make test-wheel`) or the amd64 package (`make test-package`)."""

import os
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.boxes import eventually
from tests.support.clips import panning, psnr_db, with_noise, write_mp4
from tests.support.installed import Installation, InstalledRig, installed_for

pytestmark = [pytest.mark.installed, pytest.mark.timeout(900)]

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def vidwatch():
    if python := os.environ.get("VIDWATCH_PYTHON"):
        return Installation((Path(python).absolute(), "-I", "-B", "-m", "vidwatch"))
    assert ROOT not in Path(find_spec("vidwatch").origin).parents, (
        "this is the checkout, not the wheel"
    )
    return installed_for(sys.executable)


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_is_this_version(vidwatch):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert vidwatch.says("--version") == f"vidwatch {version}\n"


def test_compare_finds_the_delay_the_noise_and_a_freeze_in_mp4_files(vidwatch):
    source = panning(150)
    received = with_noise(source, 2, seed=1)
    received[100:120] = [received[99]] * 20
    files = write_mp4("source.mp4", source[3:]), write_mp4("received.mp4", received)
    result = vidwatch.json("compare", *files)
    assert result["calibration"]["delay_frames"] == 3
    assert result["events"] == [
        {"type": "freeze", "origin": "link", "first_frame": 100, "last_frame": 119}
    ]
    assert result["psnr_db"] == pytest.approx(psnr_db(source[3:], received[3:]), abs=0.5)


def test_a_freeze_between_two_boxes_reaches_the_serial_line_and_the_contact(vidwatch, tmp_path):
    with InstalledRig(tmp_path) as rig:
        studio = rig.studio(sent=0, received=10)
        tx, rx = rig.link(studio, vidwatch, vidwatch)
        line, contact = rig.serial_line(rx), rig.contact(rx)
        rig.start()
        rx.wait_until(lambda status: status["links"]["main"]["locked"] and contact.energised)
        studio.fault("received", "freeze")
        line.wait_for("rx RAISE main freeze link")
        eventually(lambda: not contact.energised)
        studio.fault("received", None)
        line.wait_for("rx CLEAR main freeze link")
        eventually(lambda: contact.energised)
        assert (rx.stop(), tx.stop()) == (0, 0)
    assert "Traceback" not in rx.log + tx.log
