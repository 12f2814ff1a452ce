from dataclasses import replace

import pytest

from tests.support.fake_v4l2 import FakeKernel
from vidwatch.config.sources import video_mode
from vidwatch_drivers.capture.paced import PacedFeed
from vidwatch_drivers.capture.pattern import programme


def paced(decoding_s=0.0):
    clock, frame = FakeKernel(), next(programme(video_mode("16x16p25")))

    def frames():
        while True:
            clock.sleep(decoding_s)
            yield replace(frame)

    return clock, PacedFeed(frames(), clock)


def test_frames_come_at_their_rate_whatever_the_reader_and_decoder_take():
    clock, feed = paced(0.01)
    for number in range(100):
        frame = feed.read(1)
        assert frame.number == number and 0 <= clock.now_s - frame.time_s < 0.011
        clock.sleep(0.02)
    assert frame.time_s == pytest.approx(1000.01 + 99 / 25)


def test_a_read_keeps_to_its_timeout_and_loses_nothing():
    clock, feed = paced()
    feed.read(1)
    assert feed.read(0.01) is None and clock.now_s == pytest.approx(1000.01)
    assert feed.read(1).number == 1


@pytest.mark.parametrize(("pause_s", "following"), [(0.9, 1), (20.01, 500)])
def test_only_a_long_pause_loses_frames(pause_s, following):
    clock, feed = paced()
    feed.read(1)
    clock.sleep(pause_s)
    assert feed.read(1).number == following


def test_a_file_too_heavy_to_decode_runs_late_and_still_gives_most_frames():
    _, feed = paced(0.06)
    assert [feed.read(1).number for _ in range(500)][-1] < 600
