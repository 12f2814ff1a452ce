"""The pair's threads and outputs, and a real box with a pair."""

import contextlib
import os
import threading

import pytest

from tests.support.boxes import Rig, eventually
from tests.support.pairs import SMALL, numbered, same, source
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.pairs import PairSettings, ProtectedOutput
from vidwatch.daemon.pair.output import OutputThread
from vidwatch.daemon.pair.runner import PairRunner, describe_pair
from vidwatch.errors import InputError
from vidwatch.events import EventType
from vidwatch_drivers.video.reader import VideoFile


@contextlib.contextmanager
def running(**options):
    settings = PairSettings(a="main", b="reserve", **options)
    with contextlib.closing(PairRunner("feed", settings, DetectorSettings())) as runner:
        eventually(lambda: runner.ready, within_s=200)
        yield runner


def feed(runner, frames):
    """No faster than the pair works, however busy the machine is."""
    for frame in numbered(frames):
        for leg in "ab":
            runner.offer(leg, frame)
        eventually(lambda frame=frame: runner.report(0)[0].frames >= frame.number - 10)


def read(path):
    with VideoFile(path) as video:
        return list(video)


def test_a_file_gets_the_programme_and_an_older_one_is_kept(tmp_path):
    (path := tmp_path / "out.y4m").write_text("yesterday")
    with running(output={"file": path}) as runner:
        feed(runner, source(20))
    assert len(read(path)) >= 10
    assert all(map(same, read(path), source(20)))
    assert (tmp_path / "out.y4m.1").read_text() == "yesterday"


def test_a_reader_that_stalls_costs_output_frames_and_nothing_else(tmp_path):
    os.mkfifo(path := tmp_path / "out")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with running(output={"pipe": path}) as runner:
        feed(runner, source(50))
        status, faults = runner.report(0)
    os.close(reader)
    assert (status.locked, faults) == (True, ())
    assert status.output_dropped > 20


def test_each_reader_of_a_pipe_gets_a_whole_stream(tmp_path):
    path, frame, got = tmp_path / "out", source(1)[0], []

    def read_one():
        with VideoFile(path) as video:
            got.append(next(video))

    with contextlib.closing(OutputThread("feed", ProtectedOutput(pipe=path))) as output:
        for _ in range(2):
            eventually(lambda: output.send(frame) or "nothing is reading" in (output.problem or ""))
            (reader := threading.Thread(target=read_one, daemon=True)).start()
            eventually(lambda reader=reader: output.send(frame) or not reader.is_alive())
    assert [same(each, frame) for each in got] == [True, True]


@pytest.mark.parametrize("kind", ["pipe", "device"])
def test_an_output_that_is_something_else_is_a_problem_and_is_left_alone(tmp_path, kind):
    (path := tmp_path / "notes").write_text("mine")
    with running(output={kind: path}) as runner:
        feed(runner, source(20))
        assert str(path) in eventually(lambda: runner.problems)[0]
    assert path.read_text() == "mine"


def test_both_legs_fail_when_neither_has_a_picture_but_not_when_the_box_stalls():
    with running() as runner:
        feed(runner, source(20))
        assert runner.report(100)[1] == ()
        status, faults = [runner.report(100 + tick / 10) for tick in range(20)][-1]
    assert [fault.subject for fault in faults] == ["feed/a", "feed/b"]
    assert (status.locked, status.using) == (False, None)


def test_a_pair_that_cannot_keep_up_is_an_overload_and_blames_no_leg(monkeypatch):
    with running(max_delay_s=0.2) as runner:
        gate, push = threading.Event(), runner._pair.push
        monkeypatch.setattr(runner._pair, "push", lambda *item: gate.wait() and push(*item))
        for frame in numbered(source()):
            for leg in "ab":
                runner.offer(leg, frame)
        gate.set()
    assert [fault.type for fault in runner.report(4)[1]] == [EventType.OVERLOAD]


def test_check_tells_the_stores_size_and_refuses_a_bad_table(tmp_path):
    settings = PairSettings(a="main", b="reserve")
    assert "MB at 1920x1080p50" in describe_pair(settings, None)
    assert "MB at 320x192p25" in describe_pair(settings, SMALL)
    with pytest.raises(InputError, match="No such file"):
        describe_pair(settings.model_copy(update={"table": tmp_path / "none"}), None)


@pytest.mark.slow
def test_a_box_names_the_failed_leg_on_its_serial_line(tmp_path):
    with Rig(tmp_path) as rig:
        studio = rig.studio(main=0, reserve=8)  # the reserve tap comes after the main one
        inputs = {name: studio.input(name) for name in ("main", "reserve")}
        pair = {"a": "main", "b": "reserve", "output": {"file": str(tmp_path / "out.y4m")}}
        box = rig.box("rx", inputs=inputs, pairs={"feed": pair})
        line = rig.serial_line(box, subjects=["feed/b"])
        rig.start()
        box.wait_until(lambda s: s["pairs"]["feed"]["locked"] and s["pairs"]["feed"]["frames"] > 75)
        studio.fault("reserve", "black")
        print(
            "raised after",
            line.wait_for("RAISE feed/b leg_failure link") - studio.began_s["reserve"],
        )
        box.wait_until(lambda status: status["pairs"]["feed"]["using"] == "a")
        studio.fault("reserve", None)
        line.wait_for("CLEAR feed/b leg_failure link")
        assert box.stop() == 0
    assert min(frame.luma.std() for frame in read(tmp_path / "out.y4m")) > 5
