"""Labelled examples for a pair's two networks, taken from one excerpt and its encodes."""

import copy
import random
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.pair_corpus import codings
from tests.benchmarks.pair_faults import spoil
from tests.benchmarks.pair_legs import decode, held, lose_packets, read, unshifted
from vidwatch.pair.blocks import block_shape, compare_blocks
from vidwatch.pair.difference import FLAT_WEIGHT, DifferenceFinder
from vidwatch.pair.weights import noise_energies

CASE_FRAMES = 15  # for the weights
CASES = 6  # for each pair of encodes
MOST_FRAMES = 16  # of a case of damage; the rest are much the same


def examples(path: Path) -> dict[str, np.ndarray]:
    cache = path.with_suffix(".npz")
    if not cache.exists():
        excerpt = _Excerpt(path)
        np.savez(cache, **excerpt.damage_examples(), **excerpt.weight_examples())
    return dict(np.load(cache))


class _Excerpt:
    def __init__(self, path):
        self.source, self.chance = read(path), random.Random(path.stem)
        self.like = codings(path.stem)
        self.streams = {c: c.encode(path).read_bytes() for pair in self.like for c in pair}
        self.clean = {c: self._received(c, stream) for c, stream in self.streams.items()}
        self.unlike = [
            (a, b) for a, _ in self.like for _, b in self.like if (a, b) not in self.like
        ]

    def _received(self, coding, stream, concealment=None):
        frames = held(decode(stream, self.source, concealment=concealment))
        return unshifted(frames, coding.shift)

    def damage_examples(self):
        """A row for each block looked at: its clues, and the energy of each leg's damage."""
        format, rows, case = self.source[0].format, [], 0
        for pair in self.like + self.chance.sample(self.unlike, 1):
            clean = [self.clean[coding] for coding in pair]
            watched = np.ones(block_shape(format)[1:], bool)
            finder, before = DifferenceFinder(format.fps, pair[1].shift, watched), []
            for number in range(len(self.source)):
                before.append(copy.deepcopy(finder))
                rows += _rows(finder, clean, clean, number, case)
            for leg in self.chance.choices((0, 1), k=CASES):
                case += 1
                legs = list(clean)
                legs[leg] = self._damaged(pair[leg])
                hit = [
                    number
                    for number, (one, other) in enumerate(zip(legs[leg], clean[leg], strict=True))
                    if not np.array_equal(one.luma, other.luma)
                ]
                finder = copy.deepcopy(before[hit[0]]) if hit else None
                for number in hit[:MOST_FRAMES]:
                    rows += _rows(finder, legs, clean, number, case)
            case += 1
        names = ("clues", "damage", "energy", "fresh", "case", "number")
        return {
            name: np.concatenate(column)
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }

    def _damaged(self, coding):
        if self.chance.random() < 0.15:
            return spoil(self.clean[coding], self.chance)
        stream = lose_packets(self.streams[coding], self.chance, 0.1, 0.8)
        concealment = self.chance.choice((None,) * 8 + ("favor_inter", "guess_mvs"))
        return self._received(coding, stream, concealment)

    def weight_examples(self):
        """A row for each frame: its energies, and the legs' errors against the source."""
        cases = [(self.clean[a], self.clean[b], b.shift) for a, b in self.like + self.unlike]
        for a, b in self.chance.sample(self.like, 2):
            cases.append((self.source, self.clean[b], b.shift))
            cases.append((_noisy(self.clean[a], self.chance), self.clean[b], b.shift))
        energies, errors = [], []
        for a, b, shift in cases:
            for n in range(self.chance.randrange(1, 5), len(a), 4)[:CASE_FRAMES]:
                now, previous = (a[n].luma, b[n].luma), (a[n - 1].luma, b[n - 1].luma)
                truth = self.source[n].luma[::3].astype(np.float32)
                one, two = (luma[::3] - truth for luma in now)
                energies.append(noise_energies(now, previous, shift))
                errors.append(
                    [np.mean(e * e) for e in (one, two, one - two)] + [truth.var(), any(shift)]
                )
        return {"energies": np.array(energies), "errors": np.array(errors)}


def _noisy(frames, chance):
    noise = np.random.default_rng(0).normal(0, chance.uniform(1, 8), (2, *frames[0].luma.shape))
    noise = noise.round().astype(np.int16)
    return [
        replace(frame, luma=np.clip(frame.luma + noise[n % 2], 0, 255).astype(np.uint8))
        for n, frame in enumerate(frames)
    ]


def _rows(finder, legs, clean, number, case):
    last = len(legs[0]) - 1
    times = [last - abs(last - abs(number + step)) for step in (-2, -1, 0, 1)]
    a, b = (leg[number] for leg in legs)
    blocks = compare_blocks(a, b, a.luma, b.luma)
    found = finder.find(blocks, [[leg[time].luma for time in times] for leg in legs])
    finder.learn()
    if found is None:
        return []
    damage = np.zeros((len(found.places), 2), np.float32)
    for leg in (0, 1):
        frame, truth = legs[leg][number], clean[leg][number]
        if frame is not truth:
            harm = compare_blocks(frame, truth, frame.luma, truth.luma)
            gaps = np.delete(harm.features[0] - harm.features[1], 1, axis=0) ** 2
            damage[:, leg] = (harm.error + FLAT_WEIGHT * gaps.sum(0))[*found.places.T]
    labels = [np.full(len(damage), value) for value in (case, number)]
    clues = found.clues.transpose(1, 0, 2).astype(np.float16)
    return [(clues, damage, found.energy, found.fresh, *labels)]
