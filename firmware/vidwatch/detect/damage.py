"""Finds the probes whose error is more than coding explains.

Coding noise is uneven. So each probe's allowance is what it and its neighbours have lately shown,
plus what the whole frame shows, plus more where the source has just changed. Nothing is learnt
from a damaged frame, and damage that has been found is followed at a lower threshold.
"""

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.features.signature import PROBE_UNIT
from vidwatch.measure.aligner import Pairing

# Powers are in luma levels squared.
LOCAL_WEIGHT, FRAME_WEIGHT, CHANGE_POWER = 1.25, 0.7, 4.0
HALF_CHANGE = 60.0  # the power of a probe's change that earns half of CHANGE_POWER
FLOOR, FOLLOWING_FLOOR = 1.6, 0.2
LEARNING = 0.23
LEARNING_FAINT = 0.02  # so that a still, coarsely coded patch is not damage for ever
USUAL_SHARE = 0.68  # of the probes lie within one deviation
CODING_SHARE = 0.18  # of the MSE, at most, reaches the probes; of misplaced picture, most does
LEAST_CAP, USUAL_CAP, MOST_CAP = 2.0, 12.0, 49.0

# Squared errors over the allowance.
OUTLIER, ENOUGH_EXCESS, STILL_DAMAGED = 8.0, 15.0, 2.4
FAINT = 0.1
SLICES_SHARE = 0.35
SCRAMBLED = 9.0  # RMS probe error; unrelated pictures give about 12
PLACES = ("top", "middle", "bottom"), ("left", "centre", "right")


class DamageFinder:
    def __init__(self) -> None:
        self._learnt = self._marks = np.zeros((0, 0))
        self._before = np.zeros((0, 0), np.uint8)

    @property
    def where(self) -> str:
        marked = np.argwhere(self._marks == 1)
        if not marked.size or 2 * len(marked) > self._marks.size:
            return "whole picture"
        thirds = 3 * (marked.mean(axis=0) + 0.5) // self._marks.shape
        return " ".join(names[int(third)] for names, third in zip(PLACES, thirds, strict=True))

    @property
    def is_in_slices(self) -> bool:
        """Whether the damage keeps to a few rows, as that of lost packets does."""
        return bool((self._marks == 1).any(axis=1).mean() <= SLICES_SHARE)

    def find(self, pairing: Pairing, mse: float | None) -> float:
        """0 for a sound frame, FAINT for what is left of damage, and from 1 up for plain damage."""
        grid = pairing.shown.plan.probe_grid
        errors, sent = pairing.errors.reshape(grid), pairing.shown.probes.reshape(grid)
        if self._learnt.shape != grid:
            self._learnt, self._marks = np.full(grid, USUAL_CAP), np.zeros(grid)
            self._before = sent
        powers = errors * errors
        rank = int(USUAL_SHARE * powers.size)
        cap = USUAL_CAP if mse is None else min(max(LEAST_CAP, CODING_SHARE * mse), MOST_CAP)
        usual = min(float(np.partition(powers, rank, axis=None)[rank]), cap)
        is_scrambled = pairing.error > SCRAMBLED
        strength = _find(powers, sent, self._before, usual, is_scrambled, self._learnt, self._marks)
        self._before = sent
        return strength


@kernel
def _around(values: NDArray[np.float64], y: int, x: int) -> float:
    """A mean of one patch, counted twice, and its four neighbours."""
    last_y, last_x = values.shape[0] - 1, values.shape[1] - 1
    upright = values[max(y - 1, 0), x] + values[min(y + 1, last_y), x]
    level = values[y, max(x - 1, 0)] + values[y, min(x + 1, last_x)]
    return float(2 * values[y, x] + upright + level) / 6


@kernel
def _find(
    powers: NDArray[np.float64],
    sent: NDArray[np.uint8],
    before: NDArray[np.uint8],
    usual: float,
    is_scrambled: bool,
    learnt: NDArray[np.float64],
    marks: NDArray[np.float64],
) -> float:
    changes, ratios = np.empty_like(powers), np.empty_like(powers)
    for y, x in np.ndindex(*powers.shape):
        changes[y, x] = (np.int8(sent[y, x] - before[y, x]) * PROBE_UNIT) ** 2
    excess = marked = marked_ratios = 0.0
    for y, x in np.ndindex(*powers.shape):
        change = _around(changes, y, x)
        allowed = LOCAL_WEIGHT * learnt[y, x] + FRAME_WEIGHT * usual
        allowed += CHANGE_POWER * change / (change + HALF_CHANGE)
        ratios[y, x] = powers[y, x] / (allowed + FLOOR)
        excess += max(0.0, ratios[y, x] - OUTLIER)
        marked += marks[y, x]
        marked_ratios += marks[y, x] * min(25.0, powers[y, x] / (allowed + FOLLOWING_FLOOR))
    goes_on = marked > 0.3 and marked_ratios > STILL_DAMAGED * marked
    is_plain = excess > ENOUGH_EXCESS or is_scrambled
    learning = 0.0 if is_plain else LEARNING_FAINT if goes_on else LEARNING
    for y, x in np.ndindex(*powers.shape):
        learnt[y, x] += learning * (_around(powers, y, x) - learnt[y, x])
        if is_plain or goes_on:
            marks[y, x] = 1.0 if ratios[y, x] > OUTLIER else 0.95 * marks[y, x]
        else:
            marks[y, x] = 0.5 * marks[y, x] if marks[y, x] > 0.01 else 0.0
    return max(1.0, excess / ENOUGH_EXCESS) if is_plain else FAINT * goes_on
