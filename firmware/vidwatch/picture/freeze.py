"""Whether a picture stands still (Ong et al., 2.2), through noise and coding.

Noise and a codec's refinement change the whole picture a little; motion changes some part of it
much more than the rest. So the measure is the most changed area, less what the others' scatter
explains. What is left may still be coding, which is as large as the motion in a quiet room. The
two differ in how they begin: a freeze stops the motion dead. So the limit follows the motion
that came before.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import DetectorSettings
from vidwatch.kernels.compile import lean_kernel
from vidwatch.picture.cells import CELL_PIXELS, Cells
from vidwatch.value import value

Sums = NDArray[np.int32]  # of the areas, row by row

AREA_PIXELS = 4 * CELL_PIXELS
MARGIN = 0.08  # of each side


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


@value
class Shift:
    """The change of the areas' means between two pictures, in levels."""

    peak: float
    inner_peak: float  # away from the edges of what is watched
    spread: float  # the standard deviation, which a change of brightness alone leaves at 0


@value
class Change:
    """The change of the cells' pixels since the frame before."""

    peak_power: float  # mean squared difference in the most changed cell
    mean_power: float  # and over all cells
    share: float  # of the cells that changed at all


class Areas:
    """Sums over 2x2 cells, in which the cells that are not watched count as 0."""

    def __init__(self, watched: NDArray[np.bool_]) -> None:
        rows, columns = watched.shape
        self._weights = watched.astype(np.uint8)
        self._cell_count = int(watched.sum())
        self._line = np.zeros(columns + columns % 2, np.int32)
        down = _inner(np.flatnonzero(watched.any(axis=1)), (rows + 1) // 2)
        across = _inner(np.flatnonzero(watched.any(axis=0)), (columns + 1) // 2)
        self._inner = np.outer(down, across).astype(np.uint8).ravel()

    def measure(self, cells: Cells) -> tuple[Sums, Change]:
        if cells.sums.shape != self._weights.shape:
            raise ValueError(f"need cells of {self._weights.shape}, not {cells.sums.shape}")
        sums = np.empty(self._inner.size, np.int32)
        peak, total, changed = _pool(cells.sums, cells.change, self._weights, self._line, sums)
        count = self._cell_count
        return sums, Change(peak / CELL_PIXELS, total / CELL_PIXELS / count, changed / count)

    def shift(self, sums: Sums, before: Sums) -> Shift:
        if not sums.shape == before.shape == self._inner.shape:
            raise ValueError(f"need {self._inner.size} sums: {sums.shape}, {before.shape}")
        peak, inner, total, squares = _compare(sums, before, self._inner)
        count = self._cell_count / 4
        variance = max(0.0, squares / count - (total / count) ** 2)
        return Shift(peak / AREA_PIXELS, inner / AREA_PIXELS, math.sqrt(variance) / AREA_PIXELS)


def _inner(lines: NDArray[np.intp], size: int) -> NDArray[np.bool_]:
    """Which lines of areas lie well within these lines of cells."""
    first, stop = int(lines[0]) // 2, int(lines[-1]) // 2 + 1
    margin, places = round(MARGIN * (stop - first)), np.arange(size)
    return np.asarray((places >= first + margin) & (places < stop - margin))


@lean_kernel
def _pool(
    sums: NDArray[np.int32],
    change: NDArray[np.int32],
    weights: NDArray[np.uint8],
    line: NDArray[np.int32],
    out: Sums,
) -> tuple[int, int, int]:
    peak, total, changed = np.int32(0), 0, 0
    for y in range(sums.shape[0]):
        if y % 2 == 0:
            line[:] = 0
        row_total, row_changed = np.uint32(0), np.int32(0)  # 512 cells of 64 x 255^2 just fit
        for x in range(sums.shape[1]):
            weight = np.int32(weights[y, x])
            line[x] += np.int32(sums[y, x] * weight)
            power = np.int32(change[y, x] * weight)
            peak = max(peak, power)
            row_total = np.uint32(row_total + np.uint32(power))
            row_changed = np.int32(row_changed + (power > 0))
        total += int(row_total)
        changed += int(row_changed)
        if y % 2 or y == sums.shape[0] - 1:
            areas = out[y // 2 * (line.size // 2) :]
            for x in range(line.size // 2):
                areas[x] = line[np.uint64(2 * x)] + line[np.uint64(2 * x + 1)]
    return int(peak), total, changed


@lean_kernel
def _compare(now: Sums, before: Sums, inner: NDArray[np.uint8]) -> tuple[int, int, int, int]:
    peak, inner_peak, total, squares = np.int32(0), np.int32(0), 0, 0
    for n in range(now.size):
        step = np.int32(now[n] - before[n])
        peak = max(peak, np.int32(abs(step)))
        inner_peak = max(inner_peak, np.int32(abs(step) * inner[n]))
        total += int(step)
        squares += int(step) * int(step)
    return int(peak), int(inner_peak), total, squares


@value
class Stillness:
    motion: float
    held: int  # for how many frames the picture has stood, this one included
    calm: bool  # it has not moved by the whole threshold, so this may be a codec's pulse
    drifted: bool  # it only seemed to: the small changes have added up


class _Run:
    """Frames that all show the picture with which they began."""

    def __init__(self, areas: Areas) -> None:
        self._areas = areas
        self._anchor: Sums = np.zeros(0, np.int32)
        self._slack = 0.0
        self.length = 0

    def restart(self, sums: Sums) -> None:
        self._anchor, self._slack, self.length = sums, 0.0, 0

    def extend(self, sums: Sums, slack: float) -> bool:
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
        self._sums: Sums | None = None  # of the last frame
        self._strict, self._lenient = _Run(self._areas), _Run(self._areas)
        self._motions = deque([0.0], maxlen=3)  # of the latest frames that moved
        self._spread = 0.0  # of the last of them
        self._doubt = 0  # after a drift, how long the picture must stand to be believed
        self._repeats = 0  # exact ones, in a row

    def update(self, cells: Cells, contrast: float) -> Stillness:
        sums, change = self._areas.measure(cells)
        before, self._sums, strict, lenient = self._sums, sums, self._strict, self._lenient
        if before is None:
            strict.restart(sums)
            lenient.restart(sums)
            return Stillness(0.0, 0, calm=False, drifted=False)
        shift = self._areas.shift(sums, before)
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

    @property
    def _usual_motion(self) -> float:
        return sorted(self._motions)[(len(self._motions) - 1) // 2]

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
            if motion < LEAVING * self._usual_motion:
                # Something is leaving the picture, so its motion will stop dead without a fault.
                self._motions.extend((0.0, 0.0))
        self._motions.append(motion)

    def _limit(self, threshold: float) -> float:
        usual = self._usual_motion
        share = math.sqrt(usual / BRISK) * (2 if self._strict.length >= SETTLED else 1)
        limit = min(share * threshold, MOTION_SHARE * usual, threshold)
        return max(limit, LEAST_SHARE * self._threshold)
