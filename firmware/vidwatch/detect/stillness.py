"""Whether a picture stands still (Ong et al., 2.2), through noise and coding.

Noise and a codec's refinement change the whole picture a little; motion changes some part of it
much more than the rest. So the measure is the most changed area, less what the others' scatter
explains. What is left may still be coding, which is as large as the motion in a quiet room. The
two differ in how they begin: a freeze stops the motion dead. So the limit follows the motion
that came before.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import DetectorSettings
from vidwatch.features.areas import AREA_PIXELS, Areas, Change
from vidwatch.features.cells import Cells

PEAK_SIGMAS = 5.0  # the largest of some thousands of normal samples
PEAK_POWER = 2.5  # likewise, the noisiest cell over the mean
DETAIL_WEIGHT = 0.25  # coding changes a cell's pixels about four times as much as an area's mean
MOTION_SHARE = 0.25  # the limit, as a share of the motion before
LEAST_SHARE = 0.1  # and at least this share of the threshold
DRIFT_FACTOR = 2.0  # the first picture's coding error is in every comparison with it
PULSE_SHARE = 0.4  # an I-frame changes at least this share of the cells
PULSE_AFTER = 3  # still frames
PATIENCE_S = 6.0  # a picture that goes nowhere for so long is still, whatever came before


class Stillness(NamedTuple):
    motion: float
    held: int  # for how many frames the picture has stood, this one included
    drifted: bool  # it only seemed to: the small changes have added up


class _Run:
    """Frames that all show the picture with which they began."""

    def __init__(self, areas: Areas) -> None:
        self._areas = areas
        self._anchor = areas.new_sums()
        self._slack = 0.0
        self.length = 0

    def restart(self, sums: NDArray[np.int32]) -> None:
        np.copyto(self._anchor, sums)
        self._slack, self.length = 0.0, 0

    def extend(self, sums: NDArray[np.int32], slack: float) -> bool:
        """Take a frame that hardly moved, unless it has strayed from the first."""
        self._slack = max(self._slack, slack)
        if self._areas.shift(sums, self._anchor).peak > self._slack:
            self.restart(sums)
            return False
        self.length += 1
        return True


class StillnessTracker:
    def __init__(self, watched: NDArray[np.bool_], fps: float, settings: DetectorSettings) -> None:
        self._areas = Areas(watched)
        self._threshold = settings.freeze.threshold
        self._noise_power = 2 * settings.noise**2  # of the difference between two frames
        self._patience = round(PATIENCE_S * fps)
        self._sums, self._before = self._areas.new_sums(), self._areas.new_sums()
        self._strict, self._lenient = _Run(self._areas), _Run(self._areas)
        self._motions = deque([0.0], maxlen=3)  # of the latest frames that moved
        self._doubt = 0  # after a drift, how long the picture must stand to be believed
        self._repeats = 0  # exact ones, in a row
        self._started = False

    def update(self, cells: Cells) -> Stillness:
        self._sums, self._before = self._before, self._sums
        sums, strict, lenient = self._sums, self._strict, self._lenient
        change = self._areas.measure(cells, sums)
        if not self._started:
            self._started = True
            strict.restart(sums)
            lenient.restart(sums)
            return Stillness(0.0, 0, drifted=False)
        motion, allowance = self._motion(change)
        self._repeats = self._repeats + 1 if change.share == motion == 0 else 0

        if motion > self._threshold:
            lenient.restart(sums)
        else:
            lenient.extend(sums, self._threshold + allowance)

        limit, stood, drifted = self._limit(change), strict.length, False
        if motion > limit:
            strict.restart(sums)
            self._motions.append(motion)
            self._doubt = 0
        elif not strict.extend(sums, DRIFT_FACTOR * limit + allowance):
            self._motions.append(motion)
            self._doubt, drifted = 2 * stood + 2, stood < self._patience

        if lenient.length >= self._patience:
            return Stillness(motion, lenient.length, drifted=False)
        held = strict.length if strict.length > self._doubt else self._repeats
        return Stillness(motion, held, drifted)

    def _motion(self, change: Change) -> tuple[float, float]:
        """The motion in levels, and how far noise alone may have moved an area's mean."""
        shift = self._areas.shift(self._sums, self._before)
        noisy = max(change.share, PULSE_SHARE)  # bars and clipped black carry no noise
        spread = min(shift.spread / math.sqrt(noisy), math.sqrt(self._noise_power / AREA_PIXELS))
        power = min(change.mean_power / noisy, self._noise_power)
        detail = math.sqrt(max(0.0, change.peak_power - PEAK_POWER * power))
        allowance = PEAK_SIGMAS * spread
        return max(shift.peak - allowance, DETAIL_WEIGHT * detail), allowance

    def _limit(self, change: Change) -> float:
        if change.share >= PULSE_SHARE and self._strict.length >= PULSE_AFTER:
            return self._threshold
        usual = MOTION_SHARE * statistics.median_low(self._motions)
        return min(max(usual, LEAST_SHARE * self._threshold), self._threshold)
