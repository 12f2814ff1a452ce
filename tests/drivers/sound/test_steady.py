"""The clock of a pipe that carries sound."""

import numpy as np
import pytest

from vidwatch_drivers.sound.steady import SteadyClock

PTS_S = np.arange(0, 60, 0.04)


def timed(arrivals_s, pts_s=PTS_S):
    clock = SteadyClock()
    times_s = np.array([clock.time_of(*each) for each in zip(pts_s, arrivals_s, strict=True)])
    assert (np.diff(times_s) > 0).all()
    return times_s


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_bursts_and_a_backlog_leave_it_steady_and_it_follows_the_writers_pace(ppm):
    due_s = 100 + PTS_S * (1 + ppm / 1e6)
    late_s = np.random.default_rng(0).exponential(0.02, PTS_S.size)
    arrivals_s = np.maximum.accumulate(np.maximum(np.ceil(due_s / 0.23) * 0.23 + late_s, 102))
    lags_s = (timed(arrivals_s) - due_s)[100:]
    assert np.abs(lags_s[25:] - lags_s[:-25]).max() < 0.0006
    assert lags_s.min() > 0 and lags_s.max() < 0.15


@pytest.mark.parametrize(("pause_s", "jump_s"), [(0.5, 0), (20, 0), (0, -30), (0, 5000)])
def test_it_is_set_again_after_a_pause_or_a_jump(pause_s, jump_s):
    arrivals_s = 100 + PTS_S + pause_s * (PTS_S > 30)
    errors_s = timed(arrivals_s, PTS_S + jump_s * (PTS_S > 30)) - arrivals_s
    assert np.abs(errors_s).max() < 0.51 and np.abs(errors_s[PTS_S > 33.1]).max() < 1e-6


def test_it_keeps_up_with_a_writer_that_is_faster_than_its_timestamps():
    assert timed(100 + PTS_S / 10) == pytest.approx(100 + PTS_S / 10, abs=0.1)
