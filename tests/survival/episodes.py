"""What befalls a simulated world, and what its receiver must then say."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

from vidwatch.alarms.active import ChangeKind
from vidwatch.box.measured import NO_LOCK_AFTER_S
from vidwatch.events import State

PEER_LOST = "tx peer_lost unknown"
NO_LOCK = "main no_lock unknown"
NOTICED_WITHIN_S = 6  # that the box is blind
RECOVERS_WITHIN_S = 60
RELOCKS_WITHIN_S, RELOCK_FRAMES = 5, 15  # whichever is longer
AFTERMATH_S = 3  # beyond the video's delay


@dataclass(frozen=True)
class Episode:
    trouble: Callable  # a context manager of a world
    seconds: tuple[float, float]
    must: set[str] = field(default_factory=set)  # be raised
    may: set[str] = field(default_factory=set)
    blinds: bool = False


@contextlib.contextmanager
def changed(thing, **values):
    before = {name: getattr(thing, name) for name in values}
    vars(thing).update(values)
    try:
        yield
    finally:
        vars(thing).update(before)


def video(**values):
    return lambda world: changed(world.video, **values)


def box(name, **values):
    return lambda world: changed(getattr(world, name), **values)


def network(**values):
    @contextlib.contextmanager
    def trouble(world):
        with changed(world.down, **values), changed(world.up, **values):
            yield

    return trouble


def both(first, second):
    @contextlib.contextmanager
    def trouble(world):
        with first(world), second(world):
            yield

    return trouble


def thin(share):
    """A side channel with that share of what the features need."""

    def trouble(world):
        before = world.down.carried_bytes
        world.run(5)
        return changed(world.down, bytes_a_second=share * (world.down.carried_bytes - before) / 5)

    return trouble


def starved(name):
    """It runs in bursts, and loses the frames between them. No gap is long enough to be a stop."""

    def turns(world):
        while True:
            for runs, longest_s in ((False, 1.7), (True, 0.6)):
                yield from [runs] * world.chance.randint(1, round(longest_s * world.video.fps))

    return lambda world: changed(getattr(world, name), gets_a_turn=turns(world))


def killed(name):
    @contextlib.contextmanager
    def trouble(world):
        with box(name, is_running=False)(world):
            yield
        for line in world.lines:
            line.drop()
        getattr(world, name).restart()

    return trouble


@contextlib.contextmanager
def slip(world):
    world.video.delay = abs(world.video.delay + world.chance.choice([-2, -1, 1, 2]))
    yield


LONG, A_MINUTE = (4, 15), (40, 70)
BAD_NETWORK = network(delay_s=0.5, jitter_s=0.2, loss=0.1)
EPISODES = {
    "clean": Episode(video(), (20, 40)),
    "slip": Episode(slip, LONG),
    "link freeze": Episode(video(on_link="freeze"), LONG, {"main freeze link"}),
    "link black": Episode(video(on_link="black"), LONG, {"main picture_loss link"}),
    "wrong programme": Episode(video(on_link="another"), LONG, {"main mismatch link"}),
    "source freeze": Episode(video(at_source="freeze"), (11, 20), {"main freeze source"}),
    "source black": Episode(video(at_source="black"), (11, 20), {"main picture_loss source"}),
    "source changes format": Episode(video(at_source="enlarged"), (10, 30)),
    "link changes format": Episode(video(on_link="enlarged"), (10, 30)),
    "receiver unplugged": Episode(
        box("rx", has_cable=False), (7, 30), {"main no_signal link"}, blinds=True
    ),
    "sender unplugged": Episode(
        box("tx", has_cable=False), (7, 30), {"main no_signal source"}, blinds=True
    ),
    "loss and delay": Episode(BAD_NETWORK, A_MINUTE, may={PEER_LOST}),
    "partition": Episode(network(is_cut=True), A_MINUTE, {PEER_LOST}, blinds=True),
    "black in a partition": Episode(
        both(network(is_cut=True), video(on_link="black")),
        (20, 30),
        {PEER_LOST, "main picture_loss unknown"},
        {"main picture_loss link"},  # for as long as the features that had come last
        blinds=True,
    ),
    "features held": Episode(network(is_held=True), (20, 40), {PEER_LOST}, blinds=True),
    "too little bandwidth": Episode(thin(0.4), (60, 90), may={PEER_LOST}),
    "sender killed": Episode(killed("tx"), (7, 30), {PEER_LOST}, blinds=True),
    "sender restarted": Episode(killed("tx"), (0, 2)),
    "receiver restarted": Episode(killed("rx"), (0, 30)),
    "sender stopped": Episode(box("tx", is_running=False), (7, 30), {PEER_LOST}, blinds=True),
    "sender starved": Episode(starved("tx"), (10, 30)),
    "receiver starved": Episode(starved("rx"), (10, 30), may={"program overload unknown"}),
    "receiver stopped": Episode(
        box("rx", is_running=False), (3, 30), {"rx overload unknown"}, {"program overload unknown"}
    ),
}


def is_well(world):
    return all(box.status.state is State.OK and box.is_healthy for box in (world.tx, world.rx))


def settle(world):
    """The seconds until both boxes are well."""
    took_s = world.run_until(lambda: is_well(world), RECOVERS_WITHIN_S)
    assert took_s is not None, f"no recovery: {world.rx.status}"
    return took_s


def play(world, episode):
    """From a world that is well to one that is well again. Returns the seconds to recover."""
    seconds = world.chance.uniform(*episode.seconds)
    with episode.trouble(world):
        world.run(min(seconds, NOTICED_WITHIN_S))
        for _ in range(int(seconds) - NOTICED_WITHIN_S):
            world.run(1)
            assert not (episode.blinds and world.rx.status.state is State.OK), "healthy but blind"
            is_due = any(
                not alarm.endswith(("source", "overload unknown")) for alarm in episode.must
            )
            assert not (is_due and world.rx.is_healthy), "the contact has not moved"
    ended_s = world.now_s
    world.run(1)
    settle(world)
    took_s = world.now_s - ended_s
    world.run(world.video.delay / world.video.fps + AFTERMATH_S)
    settle(world)

    raised, cleared = (named(world.rx.changes, k) for k in (ChangeKind.RAISED, ChangeKind.CLEARED))
    is_long = seconds + max(RELOCKS_WITHIN_S, RELOCK_FRAMES / world.video.fps) > NO_LOCK_AFTER_S
    may = episode.may | ({NO_LOCK} if is_long and episode.must | episode.may else set())
    assert episode.must <= set(raised) <= episode.must | may, f"raised {raised}"
    assert sorted(raised) == sorted(cleared), f"raised {raised}, cleared {cleared}"
    assert all(raised.count(alarm) == 1 for alarm in episode.must), f"raised {raised}"
    for box in (world.tx, world.rx):
        box.changes.clear()
    return took_s


def named(changes, kind):
    alarms = (change.alarm for change in changes if change.kind is kind)
    return [f"{alarm.subject} {alarm.type} {alarm.origin}" for alarm in alarms]
