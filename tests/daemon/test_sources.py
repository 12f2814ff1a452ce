import io
import os
import threading
import time
from contextlib import closing
from itertools import islice

import pytest

from vidwatch.config.sources import SourceSettings, video_mode
from vidwatch.daemon.sources import make_source
from vidwatch.frame import Scan
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture import paced
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.writer import VideoWriter

PATIENCE_S = 30


@pytest.fixture(autouse=True)
def lose_nothing_on_a_busy_machine(monkeypatch):
    monkeypatch.setattr(paced, "BACKLOG_S", 1000)


def y4m(mode="32x32p100", count=3):
    with VideoWriter(stored := io.BytesIO(), video_mode(mode)) as writer:
        for frame in islice(programme(video_mode(mode)), count):
            writer.write(frame)
    return stored.getvalue()


def opened(**settings):
    return closing(make_source(SourceSettings(**settings)))


def wait_for(source, words):
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        with pytest.raises(NoSignal) as failure:
            source.read(0.02)
        if words in str(failure.value):
            return
        assert time.monotonic() < deadline_s, failure.value


def test_a_loop_is_paced_and_its_numbers_go_on_rising(tmp_path):
    (file := tmp_path / "a.y4m").write_bytes(y4m())
    started_s = time.monotonic()
    with opened(file=file, loop=True) as source:
        frames = [source.read(PATIENCE_S) for _ in range(10)]
    assert time.monotonic() - started_s >= 0.09
    assert [frame.number for frame in frames] == list(range(10))
    assert (frames[9].luma == frames[0].luma).all() and (frames[9].luma != frames[1].luma).any()


def test_a_file_may_come_late_and_plays_once(tmp_path):
    with opened(file=(file := tmp_path / "a.y4m")) as source:
        wait_for(source, "No such file")
        file.write_bytes(y4m())
        assert [source.read(PATIENCE_S).number for _ in range(3)] == [0, 1, 2]
        for _ in range(10):
            wait_for(source, "has ended")


def test_a_looping_file_may_be_overwritten(tmp_path):
    (file := tmp_path / "a.y4m").write_bytes(y4m())
    with opened(file=file, loop=True) as source:
        source.read(PATIENCE_S)
        file.write_bytes(b"")
        wait_for(source, "is empty")
        file.write_bytes(y4m("48x32p100"))
        frame = source.read(PATIENCE_S)
    assert (frame.number, frame.format.width) == (1, 48)


def test_a_pipe_may_be_silent_pause_change_writers_and_be_replaced(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    threads, data = set(threading.enumerate()), y4m("32x32p1")
    with opened(file=fifo) as source:
        wait_for(source, "no frames come")
        with fifo.open("wb", buffering=0) as writer:
            writer.write(data[:-100])
            assert [source.read(PATIENCE_S).number for _ in range(2)] == [0, 1]
            wait_for(source, "no frames come")
            writer.write(data[-100:])
            assert source.read(PATIENCE_S).number == 2
        wait_for(source, "writer has closed")
        second = threading.Thread(target=fifo.write_bytes, args=[y4m("48x32p1", 1)], daemon=True)
        second.start()
        assert source.read(PATIENCE_S).format.width == 48
        second.join()
        os.mkfifo(tmp_path / "new")
        (tmp_path / "new").replace(fifo)
        third = threading.Thread(target=fifo.write_bytes, args=[data], daemon=True)
        third.start()
        assert source.read(PATIENCE_S).number == 4
        third.join()
    assert set(threading.enumerate()) <= threads


def test_the_user_may_correct_range_and_scan():
    with opened(pattern="32x32p50", range="full", scan="bottom_first") as source:
        format = source.read(PATIENCE_S).format
    assert (format.full_range, format.scan) == (True, Scan.BOTTOM_FIRST)


def test_a_file_that_is_no_device_is_refused_by_the_real_kernel(tmp_path):
    (tmp_path / "video0").touch()
    with opened(device=tmp_path / "video0") as source:
        wait_for(source, "not a video capture device")
