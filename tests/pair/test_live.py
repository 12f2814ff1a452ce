"""A live pair on a simulated clock."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.pairs import black, frozen, source, spoilt
from tests.support.pictures import noisy, overlaid, resized, rolled
from vidwatch.config.detectors import Area, DetectorSettings
from vidwatch.config.pairs import PairSettings
from vidwatch.pair.live import LivePair
from vidwatch.pair.store import FrameStore, Timing
from vidwatch.pair.table import Table

MAX_DELAY_S = 0.8
COUNT = 130


class CountingStore(FrameStore):
    held = most = 0

    def keep(self, frame):
        self.held += 1
        self.most = max(self.most, self.held)
        return super().keep(frame)

    def release(self, frame):
        self.held -= 1
        super().release(frame)


class Site:
    """Plays two legs at 25 Hz. None is no frame; `shown` is the source frame of each output."""

    def __init__(self, a, b, detect=None, numbers_skip=False):
        settings = PairSettings(a="main", b="reserve", max_delay_s=MAX_DELAY_S)
        self.stores, self.shown = (CountingStore(), CountingStore()), []
        self.raised, self.statuses = {}, []
        self._source = np.array([frame.luma[::8, ::8] for frame in source(COUNT)], np.int16)
        table, detect = Table.default("h264", False), detect or DetectorSettings()
        pair, counts = LivePair("feed", settings, detect, table, self.stores, self._show), [0, 0]
        for tick, frames in enumerate(zip(a, b, strict=False)):
            for leg, frame in enumerate(frames):
                if frame:
                    number, time_s = (
                        tick if numbers_skip else counts[leg],
                        100 + tick / 25 + leg / 80,
                    )
                    frame = replace(frame, number=number, time_s=time_s)
                    pair.push(leg, self.stores[leg].keep(frame))
                    counts[leg] += 1
            status, self.faults = pair.report()
            self.statuses.append(status)
            for fault in self.faults:
                self.raised.setdefault(fault.subject, tick)

    def _show(self, frame):
        if frame.luma[::8, ::8].shape == self._source.shape[1:]:
            errors = np.abs(self._source - frame.luma[::8, ::8]).mean((1, 2))
            self.shown.append(int(errors.argmin()) if errors.min() < 2 else None)

    def is_seamless(self, since=40):
        shown = self.shown[self.shown.index(since) :]
        return len(shown) > 50 and shown == list(range(since, since + len(shown)))


@cache
def noisy_leg(seed):
    random = np.random.default_rng(seed)
    return [noisy(frame, 1, random) for frame in source(COUNT)]


def legs(delay=0):
    a, b = noisy_leg(0), noisy_leg(1)
    return a[max(delay, 0) :], b[max(-delay, 0) :]


def torn(frame, _):
    return overlaid(frame, rolled(frame, 9), "bottom", 0.25)


def absent(frame, _):
    return None


@pytest.mark.parametrize("delay", [pytest.param(-10, marks=pytest.mark.slow), 10])
@pytest.mark.parametrize("change", [torn, frozen, black, absent])
@pytest.mark.parametrize("leg", [0, 1])
def test_a_failure_is_raised_in_time_and_no_frame_is_lost_or_repeated(leg, change, delay):
    both = list(legs(delay))
    both[leg] = spoilt(both[leg], 55, 79, change)
    site = Site(*both)
    subject = f"feed/{'ab'[leg]}"
    at_the_later_end = 55 + abs(delay) * ((delay > 0) != leg)
    assert list(site.raised) == [subject]
    assert 0 <= (site.raised[subject] - at_the_later_end) / 25 <= 0.35
    assert site.is_seamless()
    assert site.statuses[78].using == "ba"[leg]
    (fault,) = site.faults
    assert fault.end_s - fault.start_s == pytest.approx(25 / 25)
    last = site.statuses[-1]
    assert (last.locked, last.delay_frames, last.using) == (True, delay, "both")


@pytest.mark.parametrize("delay", [pytest.param(-10, marks=pytest.mark.slow), 10])
@pytest.mark.parametrize("leg", [0, 1])
def test_a_frame_synchroniser_on_either_leg_costs_the_output_nothing(leg, delay):
    both = list(legs(delay))
    frames = both[leg]
    both[leg] = [*frames[:50], frames[49], *frames[50:80], *frames[81:]]
    site = Site(*both)
    assert not site.raised
    assert site.is_seamless()


def test_frames_that_the_box_itself_lost_are_no_failure():
    a, b = legs(4)
    a = spoilt(spoilt(a, 50, 53, absent), 70, 90, absent)
    site = Site(a, spoilt(b, 70, 90, absent), numbers_skip=True)
    assert not site.raised
    assert site.statuses[-1].delay_frames == 4


def test_a_box_that_stood_still_for_long_keeps_the_delay():
    site = Site(*(spoilt(leg, 30, 100, absent) for leg in legs(4)), numbers_skip=True)
    assert (site.raised, site.statuses[-1].delay_frames) == ({}, 4)


def test_legs_that_were_lost_one_after_the_other_come_back_in_step():
    a, b = legs(4)
    site = Site(spoilt(a, 40, 91, absent), spoilt(b, 25, 90, absent))
    assert [fault for fault in site.faults if fault.end_s is None] == []
    assert (site.statuses[-1].delay_frames, site.statuses[-1].using) == (4, "both")


@pytest.mark.parametrize("seed", range(2))
def test_a_box_that_drops_frames_at_random_blames_no_leg(seed):
    random, both = np.random.default_rng(seed), list(legs(7))
    for first in random.integers(25, 110, 8):
        hit, last = random.choice(["a", "b", "ab"]), first + random.integers(3)
        both = [
            spoilt(x, first, last, absent) if n in hit else x
            for n, x in zip("ab", both, strict=True)
        ]
    site = Site(*both, numbers_skip=True)
    assert not site.raised
    assert {status.delay_frames for status in site.statuses[30:]} == {7}


def test_a_leg_that_never_comes_fails_once_it_cannot_be_merely_late():
    site = Site(legs()[0], [None] * COUNT)
    assert list(site.raised) == ["feed/b"]
    assert MAX_DELAY_S < site.raised["feed/b"] / 25 < MAX_DELAY_S + 1
    assert site.is_seamless(since=0)
    assert not site.statuses[-1].locked


def test_a_masked_logo_may_differ():
    def logo(frame, _):
        luma = frame.luma.copy()
        luma[16:48, 256:304] = 235
        return replace(frame, luma=luma)

    a, b = legs()
    b = spoilt(b, 50, COUNT, logo)
    assert list(Site(a, b).raised) == ["feed/b"]
    assert not Site(a, b, DetectorSettings(masks=(Area(left=0.75, bottom=0.3),))).raised


def test_a_change_of_format_is_followed_when_both_legs_make_it():
    def smaller(frame, _):
        return resized(frame, 160, 96)

    a, b = legs()
    site = Site(spoilt(a, 40, COUNT, smaller), spoilt(b, 70, COUNT, smaller))
    assert list(site.raised) == ["feed/a"]
    assert "160x96" in site.statuses[60].note
    assert site.statuses[-1].locked
    assert all(fault.end_s for fault in site.faults)


@pytest.mark.parametrize("delay", [0, 20])
def test_the_store_holds_what_the_delay_needs_and_no_more(delay):
    a, b = legs(delay)
    site = Site(a, spoilt(b, 55, 79, absent))
    most = sum(store.most for store in site.stores)
    assert delay < most <= Timing.live(25, MAX_DELAY_S).frames_held(delay)


@pytest.mark.parametrize(("before", "after"), [(0, 10), (10, 0)])
def test_a_failure_keeps_its_length_when_the_leg_returns_with_another_delay(before, after):
    (a, b), (_, back) = legs(before), legs(after)
    site = Site(a, spoilt([*b[:60], *back[60:]], 45, 74, black))
    (fault,) = site.faults
    assert fault.end_s - fault.start_s == pytest.approx(30 / 25, abs=0.1)


def test_a_black_leg_is_not_taken_for_mended_while_the_other_is_black_too():
    a, b = legs()
    site = Site(spoilt(a, 40, 104, black), spoilt(b, 65, 104, black))
    assert set(site.raised) == {"feed/a"}
    assert "both legs are blank" in site.statuses[104].note
    assert [site.statuses[tick].locked for tick in (60, 104, -1)] == [True, False, True]
