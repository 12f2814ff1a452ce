"""Finds the probes whose error is more than coding explains.

Coding noise is uneven. So each probe's allowance is what it and its neighbours have lately shown,
plus what the whole frame shows, plus more where the source has just changed. Nothing is learnt
from a damaged frame, and damage that has been found is followed at a lower threshold.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.align.lock import FrameMatch
from vidwatch.link.stream.signature import PROBE_UNIT

# Powers are in luma levels squared.
LOCAL_WEIGHT, FRAME_WEIGHT, CHANGE_POWER = 2.5, 0.5, 6.7
HALF_CHANGE = 88.0  # the power of a probe's change that earns half of CHANGE_POWER
FLOOR, FOLLOWING_FLOOR = 1.1, 0.25
USUAL_SHARE = 0.68  # of the probes lie within one deviation
CODING_SHARE = 0.29  # of the MSE: the most of coding's noise that reaches the probes
LEAST_CAP, USUAL_CAP, MOST_CAP = 2.0, 12.0, 49.0

# Squared errors over the allowance.
OUTLIER, ENOUGH_EXCESS, STILL_DAMAGED = 8.0, 10.0, 1.6
FAINT = 0.1
SCRAMBLED = 9.0  # RMS probe error; unrelated pictures give about 12

# Damage that is well concealed shows only as a run of doubtful probes, with a jump in the MSE.
DOUBTFUL, ENOUGH_RUN, LOCAL = 1.5, 6.0, 0.2
JUMP, JUMP_FRAMES, LEAST_MSE = 2.0, 12, 0.3
STILL_HIGH, HEALED = 1.8, 0.5  # of the sound MSE, and of the last frame's
LONGEST_GOP_S = 2.5  # faint damage is believed for so long after it was plain

LEARNING = 0.14
LEARNING_FAINT = 0.02  # so that a still, coarsely coded patch is not damage for ever
FIRST_FRAMES = 2  # show what is usual on this link, be it a logo or a scaler
EMPTY = 0.97  # so blank a source teaches nothing of the pictures that follow it
DROWNING_MSE = 130.0  # 27 dB: coding as poor as this hides all but much worse damage

SLICES_SHARE = 0.35  # of the rows
NOISE_SHARE = 0.16  # of the MSE
BLURRED, BLUR_SHARE = 0.7, 0.3  # of the last frame's detail, and of the MSE
STALE = 1.2  # by so much a picture that was concealed or skipped fits another frame better
WRONG, WILD, WILD_SHARE = 3.0, 16.0, 0.15  # of scrambled probes that are wrong, 0.38 are wild
PLACES = ("top", "middle", "bottom"), ("left", "centre", "right")


class DamageFinder:
    def __init__(self, fps: float) -> None:
        self._longest_gop = LONGEST_GOP_S * fps
        self._learnt = self._marks = self._ratios = np.zeros((0, 0))
        self._before = np.zeros((0, 0), np.uint8)
        self._seen = self._since_skip = self._since_plain = 0
        self._is_damaged = False
        self._sound_mse = self._detail = 0.0
        self._mses: deque[float] = deque(maxlen=JUMP_FRAMES)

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
        return bool((self._ratios > OUTLIER).any(axis=1).mean() <= SLICES_SHARE)

    def find(self, match: FrameMatch, mse: float | None, detail: float) -> float:
        """0 for a sound frame, FAINT for what is left of damage, and from 1 up for plain damage."""
        grid = match.shown.plan.probe_grid
        powers, sent = match.errors.reshape(grid) ** 2, match.shown.probes.reshape(grid)
        if self._learnt.shape != grid:
            self._learnt, self._marks, self._ratios = np.zeros((3, *grid))
            self._before, self._seen = sent, 0
        rank = int(USUAL_SHARE * powers.size)
        usual = float(np.partition(powers, rank, axis=None)[rank])
        cap = USUAL_CAP if mse is None else min(max(LEAST_CAP, CODING_SHARE * mse), MOST_CAP)
        excess, goes_on = _weigh(
            powers, sent, self._before, usual, cap, self._learnt, self._marks, self._ratios
        )
        self._before = sent
        has_skipped = match.due_error > STALE * match.error
        self._since_skip = 0 if has_skipped else self._since_skip + 1

        has_jumped, is_high, has_healed = self._follow_mse(mse)
        is_local = has_jumped and np.median(self._ratios) < LOCAL  # noise and blur are everywhere
        run = _longest_run(self._ratios) if is_local else 0.0
        strength = max(excess / ENOUGH_EXCESS, run / ENOUGH_RUN)
        is_plain = strength > 1 or match.error > SCRAMBLED
        self._since_plain = 0 if is_plain else self._since_plain + 1
        is_recent = self._since_plain < self._longest_gop
        goes_on = (goes_on or (self._is_damaged and is_recent and is_high)) and not has_healed
        learning = LEARNING_FAINT * (not is_recent) if is_plain or goes_on else LEARNING
        is_first = self._seen < FIRST_FRAMES and match.alike and match.error <= SCRAMBLED
        is_drowned = self._sound_mse > DROWNING_MSE and (mse or 0) < 4 * self._sound_mse
        is_drowned &= match.alike
        if is_first or is_drowned or (is_plain and self._is_only_poorer(match, mse, detail)):
            is_plain, goes_on, learning = False, False, 1.0
            self._seen += match.source.symptoms.blank < 0.9
        if match.source.symptoms.blank > EMPTY and not is_plain:
            self._seen = 0
        self._is_damaged, self._detail = is_plain or goes_on, detail
        if mse is not None and not (self._is_damaged or has_skipped):
            self._sound_mse += LEARNING * (min(mse, 4 * DROWNING_MSE) - self._sound_mse)
        _learn(powers, self._ratios, self._is_damaged, learning, self._learnt, self._marks)
        return max(1.0, strength) if is_plain else FAINT * goes_on

    def _follow_mse(self, mse: float | None) -> tuple[bool, bool, bool]:
        """Whether it has jumped, is well above that of sound frames, and has fallen away."""
        if mse is None:
            return False, False, False
        highest, last = (max(self._mses), self._mses[-1]) if self._mses else (mse, mse)
        self._mses.append(mse)
        return (
            mse + LEAST_MSE > JUMP * (highest + LEAST_MSE),
            mse > STILL_HIGH * (self._sound_mse + LEAST_MSE),
            mse + LEAST_MSE < HEALED * last,
        )

    def _is_only_poorer(self, match: FrameMatch, mse: float | None, detail: float) -> bool:
        """Blur takes detail away. Noise and a starved codec are everywhere, and misplace nothing.

        The loss of a whole coded frame may look the same, but repeats or skips a picture first.
        """
        if self._is_damaged or self._since_skip < 3 or not match.alike:
            return False
        sizes = np.abs(match.errors)
        if np.count_nonzero(sizes > WILD) >= WILD_SHARE * np.count_nonzero(sizes > WRONG):
            return False
        is_noise = mse is not None and match.error**2 < NOISE_SHARE * mse
        is_fine = mse is None or match.error**2 < BLUR_SHARE * mse
        return (is_fine and detail < BLURRED * self._detail) or (is_noise and not self.is_in_slices)


@kernel
def _around(values: NDArray[np.float64], y: int, x: int) -> float:
    """A mean of one patch, counted twice, and its four neighbours."""
    last_y, last_x = values.shape[0] - 1, values.shape[1] - 1
    upright = values[max(y - 1, 0), x] + values[min(y + 1, last_y), x]
    level = values[y, max(x - 1, 0)] + values[y, min(x + 1, last_x)]
    return float(2 * values[y, x] + upright + level) / 6


@kernel
def _weigh(
    powers: NDArray[np.float64],
    sent: NDArray[np.uint8],
    before: NDArray[np.uint8],
    usual: float,
    cap: float,
    learnt: NDArray[np.float64],
    marks: NDArray[np.float64],
    ratios: NDArray[np.float64],
) -> tuple[float, bool]:
    """Fill `ratios`; return the outliers' excess, and whether the marked probes are still wrong."""
    rows, columns = powers.shape
    changes, all_learnt = np.empty((rows, columns)), 0.0
    for y in range(rows):
        for x in range(columns):
            change = np.int8(sent[y, x] - before[y, x]) * PROBE_UNIT
            changes[y, x] = change * change
            all_learnt += learnt[y, x]
    # Damage all over the picture must not pass for the frame's usual noise.
    usual = min(usual, max(cap, 2 * all_learnt / powers.size))
    excess = marked = marked_ratios = 0.0
    for y in range(rows):
        for x in range(columns):
            changed = _around(changes, y, x)
            allowed = LOCAL_WEIGHT * learnt[y, x] + FRAME_WEIGHT * usual
            allowed += CHANGE_POWER * changed / (changed + HALF_CHANGE)
            ratios[y, x] = powers[y, x] / (allowed + FLOOR)
            excess += max(0.0, ratios[y, x] - OUTLIER)
            marked += marks[y, x]
            marked_ratios += marks[y, x] * min(25.0, powers[y, x] / (allowed + FOLLOWING_FLOOR))
    return excess, marked > 0.3 and marked_ratios > STILL_DAMAGED * marked


@kernel
def _longest_run(ratios: NDArray[np.float64]) -> float:
    """The most by which probes that follow each other, as a slice's blocks do, are doubtful."""
    most = run = 0.0
    for ratio in ratios.flat:
        run = max(0.0, run + min(ratio, OUTLIER) - DOUBTFUL)
        most = max(most, run)
    return most


@kernel
def _learn(
    powers: NDArray[np.float64],
    ratios: NDArray[np.float64],
    is_damaged: bool,
    learning: float,
    learnt: NDArray[np.float64],
    marks: NDArray[np.float64],
) -> None:
    for y in range(powers.shape[0]):
        for x in range(powers.shape[1]):
            learnt[y, x] += learning * (_around(powers, y, x) - learnt[y, x])
            if is_damaged:
                marks[y, x] = 1.0 if ratios[y, x] > OUTLIER else 0.95 * marks[y, x]
            else:
                marks[y, x] = 0.5 * marks[y, x] if marks[y, x] > 0.01 else 0.0


def warm_up() -> None:
    _longest_run(np.zeros((1, 1)))
