"""Where two legs differ by more than coding noise (J.188 II.1), and how each looks there.

A fixed threshold is either deaf on good links or wrong on poor ones, so the threshold follows the
legs' usual difference and each block's own detail.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel
from vidwatch.pair.blocks import (
    BLOCK,
    DEVIATION,
    MEAN,
    BlockSums,
    Floats,
    Luma,
    boundary_steps,
)
from vidwatch.pair.patches import NEXT, NOW, OLDER, PREVIOUS, healing, patch_energies
from vidwatch.picture.cells import runs_in
from vidwatch.region import Shares

MEMORY_S = 3
LEAST_ENERGY = 10  # squared levels; nobody sees less
SURE_ENERGY = 600  # worth a look however poor the legs are
OVER_USUAL = 2.5
FLAT_WEIGHT = 6  # a wrong mean shows far more than noise of the same power, and coders keep means
WORST, SPREAD = 10, 14  # blocks to look at: the worst of all, and the worst of as many tiles
FADING, FRESH_TIMES = 0.7, 3
TILES = 6  # down and across
SMALL = np.float32(0.1)  # keeps logarithms finite
NEIGHBOURS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])


@dataclass(frozen=True, slots=True)
class Difference:
    """`clues` has a row for each block looked at, once with each leg as the suspect."""

    unrelated: float  # the share of the blocks that show quite different things
    places: NDArray[np.int64]  # field, block row and block column
    energy: Floats  # of the difference in each
    fresh: NDArray[np.bool_]  # whether that is new, and not carried on from earlier frames
    clues: Floats
    corrupted: NDArray[np.bool_]  # by field, block row and block column
    healing: float = 0.0  # above 0, leg A jumps to agree with B in the next frame

    @property
    def areas(self) -> tuple[Shares, ...]:
        """Where the legs differ; nothing if that is nearly everywhere."""
        wrong = np.asarray(self.corrupted.any(axis=0))
        (height, width), runs = wrong.shape, runs_in(wrong) if wrong.mean() < 0.5 else []
        return tuple((a / width, y / height, b / width, (y + 1) / height) for y, a, b in runs)


class DifferenceFinder:
    def __init__(self, fps: float, shift_b: tuple[int, int], watched: NDArray[np.bool_]) -> None:
        """`watched` has a value for each block row and column."""
        self._shift_b = shift_b
        self.watched = watched
        self._recent: Floats = np.zeros(watched.shape, np.float32)
        self._levels = np.zeros((round(MEMORY_S * fps), 6), np.float32)  # a ring
        self._learnt = 0
        self._latest: Floats | None = None

    def learn(self) -> None:
        """Take the latest frame's difference for that of two coders."""
        if self._latest is not None:
            self._levels[self._learnt % len(self._levels)] = self._latest
            self._learnt += 1

    def find(self, blocks: BlockSums, legs: Sequence[Sequence[Luma]]) -> Difference | None:
        """`legs` is as for `patch_energies`. None means that the legs agree everywhere."""
        if self.watched.shape != blocks.error.shape[1:]:
            raise ValueError(f"need {self.watched.shape} blocks, not {blocks.error.shape[1:]}")
        energy, excess = np.empty((2, *blocks.error.shape), np.float32)
        _weigh(blocks.features, blocks.error, self.watched, energy, excess)
        level = np.concatenate([_ranked(blocks.error), _ranked(excess)])
        self._latest = level if level[2] > 0 else None  # identical pictures say nothing of coders
        known = self._levels[: self._learnt]
        usual = np.sort(known, 0)[len(known) // 4] if len(known) else level
        corrupted = (energy > LEAST_ENERGY) & (excess > OVER_USUAL * usual[4])
        corrupted |= energy > max(SURE_ENERGY, 4 * float(blocks.error.min()))
        before, self._recent = self._recent, np.maximum(energy, FADING * self._recent)
        if not corrupted.any():
            return None
        before = np.broadcast_to(before, energy.shape)
        places = _choose(np.where(corrupted, excess, 0))
        where = tuple(places.T)
        gaps = (blocks.features[0][:, *where] - blocks.features[1][:, *where]) ** 2
        share = float(corrupted.mean())
        context = np.array([*level, *usual, 1000 * share, len(excess) - 1], np.float32)
        around = _around(places, excess.shape)
        nearby = np.maximum(before[where], before[around].max(-1))
        of_both = [
            np.broadcast_to(context, (len(places), len(context))),
            np.column_stack([blocks.error[where], excess[where], *gaps]),
            np.sort(blocks.error[around], -1),
            # Damage comes suddenly and along rows, as a coder's slices run.
            energy[where][:, None] / (np.column_stack([before[where], nearby]) + 1),
            _along_rows(excess / (usual[4] + SMALL), places),
            _along_rows(corrupted, places),
        ]
        common = np.log(np.concatenate(of_both, -1) + SMALL)
        scale = np.log(blocks.error[where] + SMALL)[:, None]
        of_each = _block_clues(blocks, corrupted, places, legs) + SMALL
        clues = []
        for suspect, patches in enumerate(self._patches(places, legs, len(excess))):
            own, other, apart = patches[[suspect, 1 - suspect, 2]] + SMALL
            parts = [
                # How much of what the legs differ by belongs to the suspect, and not the other.
                np.arcsinh(2 * (own - other) / apart),
                np.log(apart) - scale,
                *_contrast(own, other, scale),
                *_contrast(of_each[suspect], of_each[1 - suspect], 0),
            ]
            clues.append(np.concatenate([*parts, common], -1, dtype=np.float32))
        unrelated = float((energy > SURE_ENERGY).mean())
        fresh = energy[where] > FRESH_TIMES * nearby
        heals = healing(legs, places * (1, BLOCK, BLOCK), len(excess))
        return Difference(
            unrelated, places, energy[where], fresh, np.array(clues), corrupted, heals
        )

    def _patches(
        self, places: NDArray[np.int64], legs: Sequence[Sequence[Luma]], fields: int
    ) -> tuple[Floats, Floats]:
        """Damage follows the grid of the leg that it is in, and a shift moves B's."""
        on_a = places * (1, BLOCK, BLOCK)
        x, y = self._shift_b
        moved = [(BLOCK // 2 - shift) % BLOCK - BLOCK // 2 for shift in (y // fields, x)]
        patches = patch_energies(legs, on_a, fields)
        if not any(moved):
            return patches, patches
        return patches, patch_energies(legs, on_a + np.array([0, *moved]), fields)


@lean_kernel
def _weigh(
    features: Floats, error: Floats, watched: NDArray[np.bool_], energy: Floats, excess: Floats
) -> None:
    """The energy of each block's difference, and that against the block's own detail."""
    for field, row in np.ndindex(error.shape[:2]):
        for n in range(error.shape[2]):
            a, b = features[0, :, field, row, n], features[1, :, field, row, n]
            gaps = np.float32(0)
            for feature in range(4):
                gaps += (a[feature] - b[feature]) ** 2
            flat = np.float32(FLAT_WEIGHT) * (gaps - (a[DEVIATION] - b[DEVIATION]) ** 2)
            energy[field, row, n] = (error[field, row, n] + flat) * watched[row, n]
            detail = np.float32(4) + min(a[DEVIATION], b[DEVIATION])
            excess[field, row, n] = energy[field, row, n] / detail


def _contrast(own: Floats, other: Floats, scale: Floats | float) -> tuple[Floats, Floats]:
    one, two = np.log(own), np.log(other)
    return np.arcsinh(2 * (one - two)), (one + two) / 2 - scale


def _ranked(values: Floats) -> Floats:
    """The median and the 90th and 99th percentiles."""
    ordered = np.sort(values, None)
    return ordered[[ordered.size // 2, ordered.size * 9 // 10, ordered.size * 99 // 100]]


def _choose(excess: Floats) -> NDArray[np.int64]:
    """The tiles keep heavy damage in one leg from hiding lighter damage in the other."""
    found = np.flatnonzero(excess)
    found = found[np.argsort(-excess.flat[found], kind="stable")]
    places = np.column_stack(np.unravel_index(found, excess.shape))
    rest = places[WORST:]
    tiles = rest * (1, TILES, TILES) // (1, *excess.shape[1:]) @ (TILES**2, TILES, 1)
    leaders = np.sort(np.unique(tiles, return_index=True)[1])
    return np.concatenate([places[:WORST], rest[leaders[:SPREAD]]])


def _around(places: NDArray[np.int64], shape: tuple[int, ...]) -> tuple[NDArray[np.int64], ...]:
    rows, columns = np.clip(places[:, None, 1:] + NEIGHBOURS, 0, np.array(shape[1:]) - 1).T
    return places[:, :1], rows.T, columns.T


def _along_rows(values: Floats | NDArray[np.bool_], places: NDArray[np.int64]) -> Floats:
    """The mean of the row above each block, of its own row and of the one below."""
    means = values.mean(-1, dtype=np.float32)
    rows = np.clip(places[:, 1:2] + (-1, 0, 1), 0, means.shape[1] - 1)
    near: Floats = means[places[:, :1], rows]
    return near


def _block_clues(
    blocks: BlockSums,
    corrupted: NDArray[np.bool_],
    places: NDArray[np.int64],
    legs: Sequence[Sequence[Luma]],
) -> Floats:
    """For each leg and block: the boundary rule in its field and round it, and the leg's motion."""
    around = _around(places, corrupted.shape)
    own = blocks.features[:, :, *places.T]
    field, row, column = around
    steps = np.abs(blocks.features[:, :, field, row, column] - own[..., None])
    normal = 0.1 + ~corrupted[around]
    local = (steps * normal).sum(-1) / normal.sum(-1)
    boundary = boundary_steps(blocks.features, corrupted) + 1
    boundary = (boundary / boundary.sum(0))[:, :, places[:, 0]]
    colour = np.abs(own[:, MEAN + 2 :] - 128).sum(1, keepdims=True)
    motion = np.array([_motion(planes) for planes in legs], np.float32)
    motion = np.repeat(motion[..., None], len(places), -1)
    clues: Floats = np.concatenate([local, 10 * boundary, colour, motion], 1).transpose(0, 2, 1)
    return clues


def _motion(planes: Sequence[Luma]) -> list[float]:
    """The mean change over the whole picture into each time from the one before."""
    step = max(1, planes[0].shape[0] // 48) | 1
    few = [planes[time][::step, ::step].astype(np.int16) for time in (OLDER, PREVIOUS, NOW, NEXT)]
    return [10 * float(change) for change in np.abs(np.diff(few, axis=0)).mean((1, 2))]
