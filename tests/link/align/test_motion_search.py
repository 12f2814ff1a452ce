import numpy as np
import pytest

from vidwatch.link.align.motion_search import correlate, register, search
from vidwatch.link.align.ring import FeatureRing

U = 25


def series(seed, length=200):
    return 20 + np.random.default_rng(seed).normal(size=(length, 3)).cumsum(axis=0)


def test_the_correlation_equals_equations_10_and_11():
    source, received = series(0)[:, 0], series(1)[U:-U, 0]
    windows = np.lib.stride_tricks.sliding_window_view(source, received.size)
    plain = [np.std(w / w.std(ddof=1) - received / received.std(ddof=1), ddof=1) for w in windows]
    assert correlate(source, received, 3, 0.15) == pytest.approx(plain)


@pytest.mark.parametrize("delay", [-U, -1, 0, 13])
def test_the_delay_is_found_through_gain_offset_noise_and_missing_frames(delay):
    source = series(0)
    received = source[U - delay : -U - delay or None] * 0.8 + 15
    received += np.random.default_rng(1).normal(0, 0.1, received.shape)
    received[40:70] = np.nan
    assert register(source, received, 50, U).curve.argmin() == U - delay


def test_a_still_is_told_apart_from_a_bad_match():
    steady = np.full((200, 3), 5) + np.random.default_rng(0).normal(0, 0.1, (200, 3))
    assert register(steady, steady[U:-U], 50, U).still
    ramp = np.arange(200.0)[:, None].repeat(3, axis=1)
    unrelated = register(ramp, -ramp[U:-U], 50, U)
    assert (unrelated.still, unrelated.curve) == (False, None)


@pytest.mark.parametrize(("frames", "is_still"), [(5, False), (100, True)])
def test_too_few_frames_are_not_called_a_still(frames, is_still):
    ring = FeatureRing(200)
    for number in range(frames):
        ring.put(number, np.full(12, 80.0), np.full((1, 3), 5.0))
    assert search(ring, ring, range(-5, 6), U, 0).still == is_still
