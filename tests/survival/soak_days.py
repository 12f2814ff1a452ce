"""A month without a break, on features at one frame a second, with a trouble every half hour.

python -m tests.survival.soak_days [DAYS] [--skip-quiet]
"""

import argparse
import gc
import itertools
import random
import resource
import sys
import time
from collections import Counter
from dataclasses import replace

from tests.survival.episodes import EPISODES, play, settle
from tests.survival.recording import FAULTY, RecordedVideo, played_back
from tests.survival.world import World, before_the_wraps

DAY_S = 86400
QUIET_S, AWAKE_S = (1500, 2000), 20
ALLOWED_OBJECTS, ALLOWED_KIB = 1000, 2048  # more than after the first day
RECORDED = {
    "link freeze": {"on_link": "freeze"},
    "link black": {"on_link": "black"},
    "wrong programme": {"on_link": "another"},
    "source freeze": {"at_source": "freeze"},
    "source black": {"at_source": "black"},
}
# The receiver is never restarted, as that would hide a leak.
LIVE = (
    *("receiver unplugged", "sender unplugged", "sender killed", "sender stopped"),
    *("receiver stopped", "loss and delay", "partition", "features held", "too little bandwidth"),
)


def soak(days, skip_quiet=False, seed=0, tell=print):
    """Returns what went wrong. To skip, both boxes sleep through most of each quiet stretch."""
    chance, video = random.Random(seed), RecordedVideo(delay=3)
    episodes = {name: EPISODES[name] for name in LIVE} | {
        name: replace(EPISODES[name], trouble=video.fault(**fault), seconds=(len(FAULTY),) * 2)
        for name, fault in RECORDED.items()
    }
    start = before_the_wraps(frames=1000, clock_s=min(days, 1) * DAY_S / 2)
    world = World(video, chance, **start, link={"calibration": {"enabled": False}})
    met, wrong, sizes = Counter(), [], []
    with played_back():
        settle(world)
        for day in itertools.takewhile(lambda day: day - 1 < days, itertools.count(1)):
            while world.now_s < min(day, days) * DAY_S:
                name = chance.choice(list(episodes))
                met[name] += 1
                try:
                    quiet_s = round(chance.uniform(*QUIET_S))
                    if skip_quiet:
                        sleep(world, quiet_s - AWAKE_S)
                    world.run(AWAKE_S if skip_quiet else quiet_s)
                    assert not world.rx.changes, f"a clean link said {world.rx.changes}"
                    play(world, episodes[name])
                except AssertionError as failure:
                    wrong.append(f"{name} at {world.now_s:.0f} s: {failure}")
                    tell(wrong[-1])
                    world.rx.changes.clear()
            world.run(QUIET_S[0] / 10)
            sizes.append(size())
            tell(f"day {day}: {sizes[-1][0]} objects, {sizes[-1][1]} KiB, {met.total()} troubles")
    tell(f"{dict(met)} in {time.process_time():.0f} s of CPU")
    if sizes[-1][0] - sizes[0][0] > ALLOWED_OBJECTS or sizes[-1][1] - sizes[0][1] > ALLOWED_KIB:
        wrong.append(f"memory grew from {sizes[0]} to {sizes[-1]}")
    return wrong


def sleep(world, seconds):
    for box in (world.tx, world.rx):
        box.sleep(seconds, frames=seconds)
    world.now_s += seconds
    world.run(2)
    settle(world)
    said = {change.alarm.type for change in world.rx.changes}
    assert said == {"overload"}, f"on waking it said {world.rx.changes}"
    world.rx.changes.clear()


def size():
    gc.collect()
    return len(gc.get_objects()), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("days", type=float, nargs="?", default=30)
    parser.add_argument("--skip-quiet", action="store_true")
    wrong = soak(**vars(parser.parse_args()))
    print("\n".join(f"WRONG: {each}" for each in wrong) or "all as it should be")
    sys.exit(bool(wrong))
