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
from vidwatch.picture.areas import AREA_PIXELS, Areas, Change, Shift
from vidwatch.picture.cells import Cells

PEAK_SIGMAS = 5.0  # the largest of some thousands of normal samples
PEAK_POWER = 2.5  # likewise, the noisiest cell over the mean
GRAIN_PIXELS = 16  # noise has at least so many independent grains in an area
FULL_CONTRAST = 90.0  # levels; a picture with less, as at night, moves by less
DETAIL_WEIGHT = 0.25  # coding changes a cell's pixels about four times as much as an area's mean
BORNE_OUT = 3.0  # how much more than the means the detail may count
BRISK = 50.0  # levels; after motion like this the whole threshold applies
MOTION_SHARE = 0.35  # the limit is at most this share of the motion before
LEAST_SHARE = 0.06  # and at least this share of the threshold
LEAVING = 0.45  # of the motion at the picture's edge, and of its own past: that in the interior
CUT_CONTRAST = 0.12  # a cut changes the areas by this share of the picture's contrast
CUT_JUMP = 3.0  # and by so many times as much as the frame before did
AFTER_CUT = 4.0  # levels of motion, assumed until the new shot has shown its own
DRIFT_FACTOR = 2.0  # the first picture's coding error is in every comparison with it
PULSE_SHARE = 0.4  # an I-frame changes at least this share of the cells
SETTLED = 3  # still frames, after which the limit doubles and an I-frame may pulse
PATIENCE_S = 6.0  # a picture that goes nowhere for so long is still, whatever came before


class Stillness(NamedTuple):
    motion: float
    held: int  # for how many frames the picture has stood, this one included
    calm: bool  # it has not moved by the whole threshold, so this may be a codec's pulse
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
        self._spread = 0.0  # of the last of them
        self._doubt = 0  # after a drift, how long the picture must stand to be believed
        self._repeats = 0  # exact ones, in a row
        self._started = False

    def update(self, cells: Cells, contrast: float) -> Stillness:
        self._sums, self._before = self._before, self._sums
        sums, strict, lenient = self._sums, self._strict, self._lenient
        change = self._areas.measure(cells, sums)
        if not self._started:
            self._started = True
            strict.restart(sums)
            lenient.restart(sums)
            return Stillness(0.0, 0, calm=False, drifted=False)
        shift = self._areas.shift(sums, self._before)
        level, detail, allowance = self._motion(shift, change)
        seen = max(level, detail)
        # Coding reworks fine detail but leaves the means, which must bear out a small change.
        motion = seen if detail > self._threshold else min(seen, BORNE_OUT * level)
        self._repeats = self._repeats + 1 if change.share == seen == 0 else 0

        threshold = self._threshold * min(1.0, max(contrast / FULL_CONTRAST, LEAST_SHARE))
        if motion > threshold:
            lenient.restart(sums)
        else:
            lenient.extend(sums, threshold + allowance)

        limit, stood, drifted = self._limit(threshold), strict.length, False
        if motion > limit and stood >= SETTLED and change.share >= PULSE_SHARE:
            limit = threshold
        if motion > limit:
            strict.restart(sums)
            self._remember(motion, shift, contrast)
            self._doubt = 0
        elif not strict.extend(sums, DRIFT_FACTOR * limit + allowance):
            self._remember(motion, shift, contrast)
            self._doubt, drifted = 2 * stood + 2, stood < self._patience

        if lenient.length >= self._patience:
            return Stillness(seen, lenient.length, calm=True, drifted=False)
        held = strict.length if strict.length > self._doubt else self._repeats
        return Stillness(seen, held, lenient.length > 0, drifted)

    def _motion(self, shift: Shift, change: Change) -> tuple[float, float, float]:
        """Motion by the areas' means and by fine detail, and how far noise may move a mean."""
        noisy = max(change.share, PULSE_SHARE)  # bars and clipped black carry no noise
        power = min(change.mean_power / noisy, self._noise_power)
        most = math.sqrt(min(power / GRAIN_PIXELS, self._noise_power / AREA_PIXELS))
        spread = min(shift.spread / math.sqrt(noisy), most)
        detail = math.sqrt(max(0.0, change.peak_power - PEAK_POWER * power))
        allowance = PEAK_SIGMAS * spread
        return max(0.0, shift.peak - allowance), DETAIL_WEIGHT * detail, allowance

    def _remember(self, motion: float, shift: Shift, contrast: float) -> None:
        spread, self._spread = self._spread, shift.spread
        if shift.spread > max(CUT_CONTRAST * contrast, CUT_JUMP * spread):
            # The last shot's motion says nothing of this one's, which may be a quiet close-up.
            motion = min(motion, AFTER_CUT)
            self._motions.extend((motion, motion))
        elif shift.inner_peak < LEAVING * shift.peak:
            motion = min(motion, shift.inner_peak)
            if motion < LEAVING * statistics.median_low(self._motions):
                # Something is leaving the picture, so its motion will stop dead without a fault.
                self._motions.extend((0.0, 0.0))
        self._motions.append(motion)

    def _limit(self, threshold: float) -> float:
        usual = statistics.median_low(self._motions)
        share = math.sqrt(usual / BRISK) * (2 if self._strict.length >= SETTLED else 1)
        limit = min(share * threshold, MOTION_SHARE * usual, threshold)
        return max(limit, LEAST_SHARE * self._threshold)
