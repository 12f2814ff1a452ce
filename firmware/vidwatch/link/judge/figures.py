"""What a frame shows as a whole, against the frames before it. Its odds of damage rest on that."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.kernels.records import new_records
from vidwatch.link.align.ring import Probes
from vidwatch.link.judge.noise import (
    CHANGE,
    FAST_POWER,
    FAST_S,
    FPS,
    HUGE,
    OUTLIER,
    RATIO,
    SLOW_POWER,
    SLOW_S,
    Noise,
)
from vidwatch.link.judge.reading import DETAILS, ERRORS, USABLE, Grid, WholeFrame

# Like those of the noise, these numbers define the network's inputs.
FIGURES = 31
DOUBTFUL = 3.0  # a squared error over its noise
WRONG, WILD = 3.0, 16.0  # levels; noise is often the first, and misplaced picture the second
RECENT_S = 0.5  # a group of pictures, or most of one
LEAST_MSE = 0.3  # the scatter of its measurement
MOST_PROBES = 360  # that the fitting has seen; small pictures have more


class Usual:
    """A record of the frames so far."""

    frames: int
    measured: int  # frames that had an MSE
    since_skip: int
    outlying: float  # the share of the latest frame's probes
    detail: float  # its mean variance within a cell
    usual_mse: float
    usual_change: float
    usual_motion: float
    upset: float


Past = tuple[Sequence[Usual], NDArray[np.float64]]  # one record, and a ring of the recent MSEs


def new_past(fps: float) -> Past:
    return new_records(Usual, 1), np.zeros(max(2, round(RECENT_S * fps)))


@kernel
def frame_figures(
    past: Past, noise: Noise, grids: Grid, probes: Probes, now: WholeFrame, out: NDArray[np.float32]
) -> None:
    kept: Usual = past[0][0]
    planes, link, _ = noise
    of_ratios = _of_ratios(
        grids[ERRORS], probes[USABLE], grids[DETAILS], planes[RATIO], planes[CHANGE]
    )
    detail, kept.outlying, fps = of_ratios[0], of_ratios[1], link[FPS]
    kept.frames += 1
    kept.since_skip = 0 if now.due_error > 1.2 * now.error + 0.2 else kept.since_skip + 1
    sharper = math.log((detail + 1) / (kept.detail + 1)) if kept.frames > 1 else 0.0
    kept.detail = detail
    figures = (
        math.sqrt(kept.outlying),
        *of_ratios[2:],
        math.log(now.core**2 + 0.1),
        math.log(link[FAST_POWER] + 0.1),
        math.log(link[SLOW_POWER] + 0.1),
        *_of_mse(kept, past[1], now, fps),
        *_of_motion(kept, now, fps),
        math.exp(-kept.since_skip / 3),
        max(-1.0, min(1.0, sharper)),
        math.log1p(max(0.0, now.blockier)),
        math.exp(-kept.frames / fps),
        *_of_strain(kept, now, fps),
    )
    for n in range(FIGURES):
        out[n] = figures[n]


@kernel
def _of_strain(kept: Usual, now: WholeFrame, fps: float) -> tuple[float, ...]:
    """A coder takes some frames to recover from a cut, and lets a quiet picture lag."""
    change = 0.0 if math.isnan(now.shown_change) else now.shown_change
    kept.upset = max(change, kept.upset * math.exp(-1 / (FAST_S * fps)))
    mse = 12 * now.core**2 if math.isnan(now.mse) else max(0.0, now.mse)  # as coding gives
    return (
        math.log1p(change),
        math.log1p(kept.upset),
        math.log1p(mse),
        math.log1p(kept.detail),
        math.log1p(now.shown_motion),
    )


@kernel
def _of_mse(
    kept: Usual, ring: NDArray[np.float64], now: WholeFrame, fps: float
) -> tuple[float, ...]:
    if math.isnan(now.mse):
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    level, before = math.log(max(0.0, now.mse) + LEAST_MSE), kept.measured
    if before == 0:
        ring[:] = level
    kept.measured += 1
    kept.usual_mse += (level - kept.usual_mse) / min(kept.measured, SLOW_S * fps)
    most, least, last = ring.max(), ring.min(), ring[before % ring.size - 1]
    ring[before % ring.size] = level
    of_probes = math.log(now.error**2 + 0.1)
    return 1.0, level - kept.usual_mse, level - most, level - least, level - last, of_probes - level


@kernel
def _of_motion(kept: Usual, now: WholeFrame, fps: float) -> tuple[float, ...]:
    """Concealment jumps where the source does not, or stands still where it moves."""
    change = math.log((now.seen_change + 0.5) / (now.shown_change + 0.5))
    motion = math.log((now.seen_motion + 3) / (now.shown_motion + 3))
    change = (0.0 if math.isnan(change) else max(-2.0, min(2.0, change))) - kept.usual_change
    motion = max(-2.0, min(2.0, motion)) - kept.usual_motion
    memory = min(kept.frames, SLOW_S * fps)
    kept.usual_change += change / memory
    kept.usual_motion += motion / memory
    return change, motion, math.sqrt(abs(change)), math.sqrt(abs(motion))


@kernel
def _of_ratios(
    errors: Grid, usable: NDArray[np.uint8], detail: Grid, ratios: Grid, changes: Grid
) -> tuple[float, ...]:
    used = doubtful = outliers = wild = wrong = 0
    excess = run = longest = modest = power = changed = 0.0
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            if usable[y, x]:
                ratio = min(ratios[y, x], HUGE)
                size = abs(errors[y, x]) if ratio else 0.0
                used += 1
                doubtful += int(ratio > DOUBTFUL)
                outliers += int(ratio > OUTLIER)
                wild += int(size > WILD)
                wrong += int(size > WRONG)
                excess += max(0.0, ratio - OUTLIER)
                # Lost slices spoil blocks that follow each other.
                run = max(0.0, run + min(ratio, OUTLIER) - 2.0)
                longest = max(longest, run)
                modest += min(ratio, 2.0)
                power += size * size
                changed += changes[y, x]
    used = max(1, used)
    return (
        detail.mean(),
        outliers / used,
        np.sqrt(doubtful / used),
        np.log1p(excess),
        np.log1p(longest),
        np.log(modest / used + 0.05),
        np.log(power / used + 0.1),
        np.log1p(changed / used),
        wild / (wrong + 2),
        np.log(min(used, MOST_PROBES) / 200),
    )
