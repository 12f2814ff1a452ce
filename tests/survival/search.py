"""Overlaps troubles at seeded random times, and has the oracle judge each episode.

python -m tests.survival.search [EPISODES] [--first SEED] [--fps N] [--without MEND]
"""

import argparse
import contextlib
import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from tests.survival.mends import MENDS
from tests.survival.oracle import findings
from tests.survival.plants import LAYOUTS, NETWORK, STUDIO, Plant, Trouble
from vidwatch.events import State

SHARES = {
    "link": 11,
    "link named by its sender": 2,
    "chain": 2,
    "chain with an estimator": 1,
    "pair": 4,
}
ON_A_LEG = "freeze", "black", "another", "noise", "no signal", "dropouts"
ON_A_LINK = *ON_A_LEG, "repeats", "replay", "no colour", "another rate"
AT_THE_SOURCE = "freeze", "black", "no signal"
SHORT, USUAL, LONG, AT_ONCE = (1.5, 5), (5, 16), (30, 36), (1, 1)
OF_A_BOX = {
    "restart": (0.5, 8),
    "reload": AT_ONCE,
    "reload inputs": AT_ONCE,
    "stopped": (2.5, 8),
    "starved": (3, 12),
    "overloaded": (3, 12),
    "late": (0.3, 1),
}
OF_A_SENDER = {"unplugged": (1.5, 12), "misses frames": (0.2, 0.6)}
FPS = 5
EPISODES_A_PLANT = 5
RECOVERS_WITHIN_S = 35
UNWELL = "stuck: it is not well again"
AFTERMATH_S = 2  # for which all must have been well, beyond the video's delay


class Episode(NamedTuple):
    seed: int
    layout: str
    troubles: list[Trouble]
    findings: list[str]

    def __str__(self):
        troubles = [tuple(each) for each in self.troubles]
        return "\n    ".join([f"seed {self.seed}, {self.layout}: {troubles}", *self.findings])


def draw(layout, seed):
    """A fault of the picture, and up to three more troubles that begin in or shortly before it."""
    chance = random.Random(f"episode {seed}")
    troubles = [first := _picture_fault(chance, layout, 0)]
    for _ in range(chance.choice([1, 1, 2, 2, 3])):
        start_s = chance.uniform(-6, first.length_s + 1)
        draws = _picture_fault, _box_trouble, _network_trouble, _change_of_format
        weights = 3, 6, 0 if layout == "pair" else 3, 1
        troubles.append(chance.choices(draws, weights)[0](chance, layout, start_s))
    if layout != "pair" and chance.random() < 0.1:  # the carrier takes the side channel with it
        troubles[1] = first._replace(what="cut", where=NETWORK)
    troubles = _seldom(random.Random(f"seldom {seed}"), layout, troubles)
    shift_s = 0.3 + chance.random() - min(each.start_s for each in troubles)
    return [
        each._replace(start_s=round(each.start_s + shift_s, 1), length_s=round(each.length_s, 1))
        for each in troubles
    ]


def _seldom(chance, layout, troubles):
    """Now and then, an overlap that takes too long for chance alone to bring about."""
    hop, (_, receiver) = chance.choice(list(LAYOUTS[layout].hops.items()))
    first, luck = troubles[0], chance.random()
    if luck < 0.04:
        restart = Trouble("restart", receiver, chance.uniform(4, 18), chance.uniform(0.5, 3))
        return [first._replace(length_s=restart.end_s + 13), restart, *troubles[2:]]
    if luck < 0.06:  # a power dip, from which the source comes back and the link does not
        dip = Trouble("no signal", STUDIO, 0, chance.uniform(*SHORT))
        return [dip, Trouble("no signal", hop, 0, dip.end_s + 19), *troubles[2:]]
    if luck < 0.07 and layout != "pair":
        return [Trouble("cut", NETWORK, -34, 36), first]
    return troubles


def _length_s(chance):
    return chance.uniform(*chance.choices([SHORT, USUAL, LONG], [3, 16, 1])[0])


def _picture_fault(chance, layout, start_s):
    if chance.random() < 0.25:
        return Trouble(chance.choice(AT_THE_SOURCE), STUDIO, start_s, 1.3 * _length_s(chance))
    what = chance.choice(ON_A_LEG if layout == "pair" else ON_A_LINK)
    return Trouble(what, chance.choice(list(LAYOUTS[layout].hops)), start_s, _length_s(chance))


def _box_trouble(chance, layout, start_s):
    box = chance.choice(boxes := LAYOUTS[layout].boxes)
    lengths = OF_A_BOX | (OF_A_SENDER if box == boxes[0] and layout != "pair" else {})
    what = chance.choice(["restart", *lengths])
    return Trouble(what, box, start_s, chance.uniform(*lengths[what]))


def _network_trouble(chance, _, start_s):
    what = chance.choice(["cut", "cut", "held", "lossy"])
    return Trouble(what, NETWORK, start_s, _length_s(chance))


def _change_of_format(chance, layout, start_s):
    hop = chance.choice(list(LAYOUTS[layout].hops))
    if chance.random() < 0.3:
        return Trouble("slip", hop, start_s, 1)
    where = STUDIO if layout == "pair" else chance.choice([STUDIO, hop])
    return Trouble("enlarged", where, start_s, chance.uniform(*USUAL))


@contextlib.contextmanager
def started(layout, seed=0, fps=FPS, evidence_mb=0):
    with tempfile.TemporaryDirectory() as folder:
        plant = Plant(layout, seed, fps, Path(folder), evidence_mb)
        try:
            assert _recovers(plant, 0), f"{layout} {seed} does not start"
            yield plant
        finally:
            for box in plant.boxes.values():
                box.stop()


def play(plant, troubles):
    """What the oracle finds wrong with an episode. Its troubles' times count from now."""
    plant.troubles = [each._replace(start_s=plant.now_s + each.start_s) for each in troubles]
    for watch in plant.watches:
        watch.moments.clear()
    found = [] if _recovers(plant, max(each.end_s for each in plant.troubles)) else [UNWELL]
    return found + [
        f"{finding} ({watch.name})"
        for watch in plant.watches
        for finding in findings(watch, plant.boxes[watch.owner].history(), plant.fps)
    ]


def _recovers(plant, over_s):
    """Run until all has been well for a while, and on to a whole second."""
    well_s = over_s = over_s + sum(hop.delay for hop in plant.hops.values()) / plant.fps
    while plant.now_s < well_s + AFTERMATH_S or plant.now_s % 1:
        plant.step()
        if not all(_is_well(watch.moments[-1].contact) for watch in plant.watches):
            well_s = max(well_s, plant.now_s)
        if well_s > over_s + RECOVERS_WITHIN_S:
            return False
    return True


def _is_well(panel):
    return panel is not None and panel.is_healthy and panel.state is State.OK


def search(seeds, fps=FPS):
    """Episodes follow each other on one plant, so to repeat one, begin at that plant's first."""
    for number, its_seeds in itertools.groupby(seeds, lambda seed: seed // EPISODES_A_PLANT):
        layout, waiting = layout_of(number), list(its_seeds)
        while waiting:
            with started(layout, number, fps) as plant:
                found = None
                while waiting and not found:
                    troubles = draw(layout, seed := waiting.pop(0))
                    yield Episode(seed, layout, troubles, found := play(plant, troubles))


def layout_of(plant):
    turns = [layout for layout, share in SHARES.items() for _ in range(share)]
    return turns[7 * plant % len(turns)]


def first_find(mend, seeds, fps=FPS):
    """The first episode that goes wrong without a safeguard, and right with it."""
    for _, its_seeds in itertools.groupby(seeds, lambda seed: seed // EPISODES_A_PLANT):
        its_seeds = list(its_seeds)
        with MENDS[mend]():
            wrong = next((each for each in search(its_seeds, fps) if each.findings), None)
        if wrong and not any(
            each.findings for each in search(range(its_seeds[0], wrong.seed + 1), fps)
        ):
            return wrong
    return None


def main(episodes, first, fps, without):
    seeds, kinds, failed = range(first, first + episodes), Counter(), 0
    if without:
        wrong = first_find(without, seeds, fps)
        print(wrong or "nothing was found")
        return not wrong
    for done, each in enumerate(search(seeds, fps), 1):
        if each.findings:
            print(each)
            kinds.update({": ".join(finding.split(": ")[:2]) for finding in each.findings})
            failed += 1
        if done % 100 == 0 or done == episodes:
            print(f"{failed} of {done} episodes went wrong, in {time.process_time():.0f} s of CPU")
    print(*(f"{count:5} {kind}" for kind, count in kinds.most_common()), sep="\n")
    return bool(failed)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("episodes", type=int, nargs="?", default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first episode's seed")
    parser.add_argument("--fps", type=int, default=FPS)
    parser.add_argument("--without", choices=MENDS, help="take this safeguard out of the engine")
    sys.exit(main(**vars(parser.parse_args())))
