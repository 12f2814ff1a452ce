import random
from itertools import pairwise
from types import SimpleNamespace

import pytest

from vidwatch_drivers.capture.network.playout import Playout, SoundQueue

PERIOD_S = 0.04


def played(pts, arrival, frames=range(3000)):
    """Each frame's time, how long it waited, and the frames that are marked as jumps."""
    playout, times_s, waits_s, jumps, arrived_s = Playout(), [], [], [], 0.0
    for number in frames:
        arrived_s = max(arrived_s, 1000 + arrival(number * PERIOD_S))
        time_s, has_jumped = playout.place(pts(number * PERIOD_S), PERIOD_S, arrived_s)
        times_s.append(time_s)
        waits_s.append(time_s - arrived_s)
        jumps += [number] * has_jumped
    return [b - a for a, b in pairwise(times_s)], waits_s, jumps


def is_even(steps_s):
    return all(step_s == pytest.approx(PERIOD_S, rel=0.03) for step_s in steps_s)


@pytest.mark.parametrize(
    "arrival",
    [
        lambda t: t + random.Random(t).uniform(0, 0.4),
        lambda t: t + (0.5 - t) % 0.5,
        lambda t: 13.0 if 10 < t < 13 else t,
        lambda t: t * 1.001,
        lambda t: t * 0.999,
    ],
    ids=["jitter", "bursts", "a stall", "a slow clock", "a fast clock"],
)
def test_the_network_and_the_clocks_leave_no_mark_and_the_buffer_stays_small(arrival):
    steps_s, waits_s, jumps = played(lambda t: t, arrival)
    assert is_even(steps_s) and not jumps
    assert min(waits_s[-500:]) > 0.1 and min(waits_s[-500:]) < 0.3


@pytest.mark.parametrize("jump_s", [-5000, -1, 1, 3, 5000])
def test_a_jump_in_the_timestamps_is_marked_and_leaves_no_gap(jump_s):
    steps_s, _, jumps = played(lambda t: t + jump_s * (t >= 4), lambda t: t)
    assert is_even(steps_s) and jumps == [100]


@pytest.mark.parametrize("lost", [1, 8, 75, 2000])
def test_lost_frames_leave_a_gap_in_time(lost):
    steps_s, _, jumps = played(lambda t: t, lambda t: t, [*range(100), *range(100 + lost, 2200)])
    assert (
        steps_s.pop(99) == pytest.approx((lost + 1) * PERIOD_S) and is_even(steps_s) and not jumps
    )


def test_a_sender_that_pauses_and_stays_late_is_followed():
    _, waits_s, jumps = played(lambda t: t, lambda t: t + 5 * (t >= 4))
    assert len(jumps) == 1 and jumps[0] < 160 and min(waits_s[160:]) > 0.1


def test_what_lay_in_the_socket_while_the_box_stood_still_keeps_its_time():
    playout = Playout()
    for number in range(50):
        playout.place(number * PERIOD_S, PERIOD_S, number * PERIOD_S)
    time_s, has_jumped = playout.place(2.4, PERIOD_S, 7, follows_loss=True)
    assert not has_jumped and time_s == pytest.approx(2.55)


def test_a_backlog_that_a_late_sender_leaves_is_dropped_without_an_outage():
    playout = Playout()
    for number in range(250):
        playout.place(number * PERIOD_S, PERIOD_S, max(4, number * PERIOD_S))
    assert playout.is_overfull
    time_s, has_jumped = playout.place(14.2, PERIOD_S, 14.2)
    assert has_jumped and time_s == pytest.approx(14.3, abs=0.2) and not playout.is_overfull


def test_a_sender_of_long_bursts_keeps_its_buffer_and_its_sound():
    playout, given = Playout(), []
    sound = SoundQueue(playout)
    for number in range(500):
        pts_s, arrived_s = number * PERIOD_S, number // 100 * 4
        time_s, _ = playout.place(pts_s, PERIOD_S, arrived_s)
        sound.add(SimpleNamespace(pts_s=pts_s, arrived_s=arrived_s))
        given += sound.take(time_s + PERIOD_S)
        assert not playout.is_overfull
    assert [each.is_fresh for each in given] == [True] + [False] * 499
