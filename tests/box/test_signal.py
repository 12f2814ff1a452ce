from dataclasses import replace

import pytest

from tests.support.links import clip, monitor
from vidwatch.box.signal import SignalWatch

FPS = 25
READ_TIMEOUT_S = 0.1


class Capture:
    """Drives a watch as an input's thread does."""

    def __init__(self):
        self.watch, self.now_s, self.number = SignalWatch(), 0.0, 0
        self.frames(2)

    @property
    def state(self):
        return self.watch.state()

    def frames(self, seconds, speed=1):
        for _ in range(round(seconds * FPS)):
            self.now_s, self.number = self.now_s + 1 / FPS / speed, self.number + 1
            self.watch.see(self.number, self.now_s, FPS, self.now_s)
        return self

    def nothing(self, seconds, cause=""):
        until_s = self.now_s + seconds
        while self.now_s + READ_TIMEOUT_S < until_s:
            self.now_s += READ_TIMEOUT_S
            self.watch.miss(cause, self.now_s)
        self.now_s = until_s
        return self


def test_an_outage_has_its_start_and_its_cause():
    capture = Capture().nothing(0.4, "no cable")
    assert (capture.state.lit, capture.state.dark_s) == (True, None)
    state = capture.nothing(1, "no cable").state
    assert (state.lit, state.cause, state.unsteady) == (False, "no cable", None)
    assert state.dark_s == pytest.approx(2, abs=0.11)


def test_an_outages_cause_outlasts_a_stutter_on_the_way_back():
    capture = Capture().nothing(5, "scrambled").frames(0.2).nothing(0.08).frames(2.9)
    assert capture.state.unsteady and capture.state.past_cause == "scrambled"
    assert capture.frames(3).state.past_cause == ""


@pytest.mark.parametrize("frames", [1, 6, 20, 100])
def test_one_gap_is_counted_to_the_frame_and_is_not_unsteady(frames):
    capture = Capture().nothing(frames / FPS).frames(1)
    ((start_s, end_s),) = capture.state.gaps
    assert end_s - start_s == pytest.approx(frames / FPS)
    assert (capture.watch.missing_frames, capture.state.unsteady) == (frames, None)
    assert capture.frames(6).state.gaps == ()


@pytest.mark.parametrize(("there_s", "gone_s"), [(0.6, 1.2), (0.04, 0.44), (0.4, 0.2)])
def test_gaps_that_keep_coming_are_unsteady_within_4_s_and_until_they_stop(there_s, gone_s):
    capture = Capture()
    while capture.now_s < 60:
        capture.nothing(gone_s).frames(there_s)
        if capture.now_s > 2 + 4:
            assert capture.state.unsteady.start_s == pytest.approx(2, abs=0.1)
    assert capture.frames(4).state.unsteady is None


def test_a_fifth_of_the_frames_missing_is_not_unsteady():
    capture = Capture()
    for _ in range(20):
        assert capture.nothing(0.2).frames(0.8).state.unsteady is None
    assert capture.watch.missing_frames == 100


@pytest.mark.parametrize("late_s", [0.2, 0.4, 1.2])
def test_a_pipe_that_catches_up_has_lost_nothing(late_s):
    capture = Capture()
    for _ in range(5):
        capture.nothing(late_s).frames(late_s * 5 / 4, speed=5).frames(0.4)
    state = capture.frames(3).state
    assert (capture.watch.missing_frames, state.gaps, state.unsteady) == (0, (), None)


def test_time_in_which_the_box_stood_still_is_no_gap():
    capture = Capture()
    for _ in range(5):
        capture.now_s += 1.2
        capture.frames(0.6)
    assert (capture.watch.missing_frames, capture.state.unsteady) == (0, None)


def test_a_signal_is_not_known_to_be_steady_just_after_a_start_or_a_stall():
    capture = Capture()
    assert (capture.state.is_sure, capture.frames(3).state.is_sure) == (False, True)
    assert capture.nothing(9).frames(0.1).state.is_sure
    capture.now_s += 1
    assert not capture.frames(3).state.is_sure


def test_frames_that_the_box_dropped_are_no_gap():
    capture = Capture()
    capture.now_s, capture.number = capture.now_s + 3 / FPS, capture.number + 3
    assert capture.frames(1).watch.missing_frames == 0


def test_flicker_counts_on_a_pipe_whose_frames_are_timed_by_a_steady_clock():
    """Its reader looks ahead at each gap, so the frames after one are brought late."""
    at, frames = monitor("program"), iter(clip(100))
    for tick in range(200):
        now_s, place = tick / 25, tick % 45
        if not 8 <= place < 15:
            at.miss("", now_s)
            continue
        for behind in range(8 * (place == 8), -1, -1):
            late = {"time_s": now_s - behind / 25, "late_s": behind / 25, "timed_on_arrival": True}
            at.process(replace(next(frames), **late), now_s)
    assert at.report(now_s).signal.unsteady
