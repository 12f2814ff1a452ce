"""Whole boxes on a simulated clock and network, driven from a seed."""

import random
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import pytest

from tests.survival.episodes import EPISODES, is_well, play, settle
from tests.survival.soak_days import soak
from tests.survival.video import TINY, Video
from tests.survival.world import World, before_the_wraps
from vidwatch.events import State

QUICK = replace(TINY, rate=Fraction(5))


def started(video, chance, **settings):
    world = World(video, chance, **settings)
    world.run(video.delay / video.fps)
    settle(world)
    world.run(8)
    assert world.rx.changes == []
    return world


def live_through(seed, format, names, delays_s):
    chance = random.Random(seed)
    video = Video(round(chance.choice(delays_s) * format.fps), format)
    world = started(video, chance, **before_the_wraps(chance.randint(80, 300), clock_s=40))
    for name in chance.sample(names, len(names)):
        print(f"seed {seed}, delay {video.delay}: {name} at {world.now_s:.1f} s")
        print(f"well again after {play(world, EPISODES[name]):.0f} s")


@pytest.mark.parametrize("seed", range(3))
def test_each_trouble_is_told_truly_and_recovered_from(seed):
    live_through(seed, QUICK, list(EPISODES)[seed::3], delays_s=[0, 0.6, 2])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 9))
def test_every_trouble_in_any_order(seed):
    rate = Fraction((10, 25)[seed % 3 == 0])
    live_through(seed, replace(TINY, rate=rate), list(EPISODES), delays_s=[0, 0.4, 2, 6])


@pytest.mark.slow
def test_two_hours_on_features_leave_nothing_behind():
    assert soak(days=1 / 12) == []


def test_a_backlog_on_a_thin_line_is_no_wrong_programme():
    """A receiver that starts is sent the last 20 s first, and so hears of old frames for long."""
    world = started(Video(0, QUICK), random.Random(0))
    world.run(10)
    world.down.bytes_a_second = 1.3 * world.down.carried_bytes / world.now_s
    world.rx.restart()
    assert world.run_until(lambda: is_well(world), within_s=120) > 20
    assert {change.alarm.type for change in world.rx.changes} <= {"no_lock"}


def test_a_slow_side_channel_is_named():
    world = started(Video(0, QUICK), random.Random(0))
    with EPISODES["too little bandwidth"].trouble(world):
        world.run(12)
    assert world.rx.status.state is State.UNKNOWN
    assert "too slow" in world.rx.status.links["main"].note


def test_ends_with_different_settings_work_together():
    tx, rx = ({"side_channel": {"kbps": kbps}} for kbps in (16, 2000))
    play(started(Video(2, QUICK), random.Random(0), tx=tx, rx=rx), EPISODES["link freeze"])


@pytest.mark.parametrize("layer", ["box.envelope", "link.stream.packet"])
def test_a_sender_of_another_version_is_named_and_never_healthy(layer):
    world = World(Video(0, QUICK), random.Random(0))
    step = world.tx.step

    def later_release(*arguments):
        with mock.patch(f"vidwatch.{layer}.VERSION", 2):
            return step(*arguments)

    world.tx.step = later_release
    world.run(6)
    status = world.rx.status
    assert status.state in (State.ALARM, State.UNKNOWN)
    assert "version 2" in status.peers["tx"].note + status.links["main"].note
    assert all(alarm.origin != "link" for alarm in status.alarms)


@pytest.mark.parametrize(
    ("job", "failing"),
    [
        ("sender.encode_second", lambda world: world.tx.status.inputs["program"]),
        ("calibration.calibrator.calibrate", lambda world: world.rx.status.links["main"]),
    ],
)
def test_optional_work_that_fails_is_shown_and_tried_ever_less_often(job, failing):
    world = World(Video(0, QUICK), random.Random(0))
    with mock.patch(f"vidwatch.link.{job}", side_effect=MemoryError("no room")):
        world.run(20)
    assert 2 <= failing(world).failed_jobs <= 4
    assert "has failed (MemoryError: no room)" in failing(world).note
    assert (world.rx.is_healthy, world.rx.changes) == (True, [])
    assert world.run_until(lambda: "failed" not in failing(world).note, within_s=25) is not None
