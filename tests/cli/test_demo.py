"""`vidwatch demo` as a user runs it."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.fleet import fetch, listening, wait_for
from tests.support.shared import shared

DEMO = [sys.executable, "-m", "vidwatch", "demo"]
RAISED = [
    "main freeze link",
    "main picture_loss link",
    "main colour link",
    "main corruption link",
    "main blocky link",
    "main mismatch link",
    "main silence link",
    "main lip_sync link",
    "main quality link",
    "feed/b leg_failure link",
]


@pytest.fixture
def elsewhere(tmp_path):
    """Runs it in an empty folder, which is also where its temporary files go."""
    return {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}, "text": True}


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("video", [None, "footage/lake.mp4"])
def test_every_fault_is_named_on_the_serial_line(elsewhere, tmp_path, video):
    options = ["--video", shared(video)] if video else []
    output = subprocess.check_output([*DEMO, *options], **elsewhere)
    if "on this busy machine" in output:
        pytest.skip("the machine is too busy to play the demo's video in real time")
    assert re.findall(r"Z mast RAISE (.*)", output) == RAISED, output
    assert sorted(re.findall(r"Z mast CLEAR (.*)", output)) == sorted(RAISED)
    assert "Warning: main freeze source" in output
    assert "picture is deinterlaced" in output and "leaves out a logo" in output
    estimated, true = re.search(r"estimated ([\d.]+) dB, true ([\d.]+) dB", output).groups()
    assert float(estimated) == pytest.approx(float(true), abs=0.5)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_it_leaves_no_box_and_no_file(elsewhere, tmp_path, stop):
    with subprocess.Popen(
        DEMO, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **elsewhere
    ) as demo:
        try:
            ports = next(filter(None, (re.findall(r":(\d+)/", line) for line in demo.stdout)))
            next(line for line in demo.stdout if "The video is clean" in line)
            assert fetch(ports[0], "/")[0] == 200
        finally:
            demo.send_signal(stop)
        _, errors = demo.communicate()
    assert (demo.returncode, errors) == (130, "")
    wait_for(lambda: not any(listening(int(port)) for port in ports))
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_is_not_video_is_refused_before_anything_starts(elsewhere):
    done = subprocess.run([*DEMO, "--video", Path(__file__)], capture_output=True, **elsewhere)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "test_demo.py" in done.stderr
