import json

import pytest

from tests.support.faults import Freeze, Injection, Loss
from tests.support.scenes import SMALL, found, moving
from tests.support.shared import shared
from vidwatch.cli.analyze import analyze
from vidwatch.cli.main import main
from vidwatch.config.detectors import DetectorSettings
from vidwatch_drivers.video.writer import VideoWriter


@pytest.fixture
def video(tmp_path):
    path = tmp_path / "faults.y4m"
    with VideoWriter(path, SMALL) as writer:
        for frame in Injection(moving(), [Freeze(10, 24), Loss(50, 59, part="top")]):
            writer.write(frame)
    return str(path)


def result(capsys, *arguments):
    assert main(["analyze", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_lists_the_events_in_order(video, capsys):
    report = result(capsys, video)
    assert report["frames"] == 60
    assert report["events"] == [
        {"type": "freeze", "origin": "unknown", "first_frame": 10, "last_frame": 24},
        {"type": "picture_loss", "origin": "unknown", "first_frame": 50, "last_frame": 59},
    ]


def test_a_person_is_told_when_and_where(video, capsys):
    assert main(["analyze", video]) == 0
    assert "frames 50 to 59 (2.00 to 2.40 s)  top 50 %, black" in capsys.readouterr().out


def test_a_box_s_settings_can_be_tried_on_a_recording(video, tmp_path, capsys):
    box = tmp_path / "box.yaml"
    box.write_text(
        "name: rx\nstate_dir: state\ninputs:\n"
        "  a: {device: /dev/video0}\n"
        "  b: {device: /dev/video1, detect: {masks: [{bottom: 0.5}]}}\n"
    )
    events = result(capsys, video, "-c", str(box), "--input", "b")["events"]
    assert [event["type"] for event in events] == ["freeze"]
    assert main(["analyze", video, "-c", str(box)]) == 2
    assert "it has a, b" in capsys.readouterr().err
    assert main(["analyze", video, "--input", "b"]) == 2


@pytest.mark.parametrize("content", [None, b"", b"not a video\n" * 100])
def test_a_bad_file_gets_one_line(content, tmp_path, capsys):
    path = tmp_path / "clip.mp4"
    if content is not None:
        path.write_bytes(content)
    assert main(["analyze", str(path), "--json"]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert str(path) in error


def test_the_format_may_change_in_a_file():
    frames = [*moving()[:30], *moving(width=160, height=96)[30:]]
    assert analyze(frames, DetectorSettings()).frames == 60
    assert found(frames, Freeze(10, 19), Loss(40, 49)) == [
        ("freeze", 10, 19),
        ("picture_loss", 40, 49),
    ]


def test_short_tiny_and_odd_files_work(capsys):
    for path in sorted(shared("y4m").glob("*.y4m")):
        report = result(capsys, str(path))
        held = path.name == "444-logo.y4m"  # its last picture comes ten times
        assert (report["frames"] > 0, len(report["events"])) == (True, held), path.name
