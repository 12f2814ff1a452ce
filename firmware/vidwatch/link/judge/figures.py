"""The figures of a whole frame from which its odds of damage are given."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.judge.noise import FAST_S, HUGE, OUTLIER, SLOW_S, ProbeNoise
from vidwatch.link.judge.reading import Grid, ProbeReading

# Like those of the noise, these numbers define the network's inputs.
DOUBTFUL = 3.0  # a squared error over its noise
WRONG, WILD = 3.0, 16.0  # levels; noise is often the first, and misplaced picture the second
RECENT_S = 0.5  # a group of pictures, or most of one
LEAST_MSE = 0.3  # the scatter of its measurement
LEAST_ODDS = -9.0  # of a probe that is no suspect
RANKS = 6  # of the suspects, whose odds are kept in order
TRACES_S = np.array([0.08, 0.25, 0.8])
MOST_PROBES = 360  # that the fitting has seen; small pictures have more


class FrameFigures:
    """What the frame shows as a whole, against the frames before it."""

    def __init__(self, fps: float) -> None:
        self.outlying = 0.0  # the share of the latest frame's probes
        self.detail = 0.0  # its mean variance within a cell
        self._fps = fps
        self._mses: deque[float] = deque(maxlen=max(2, round(RECENT_S * fps)))
        self._usual_mse = self._usual_change = self._usual_motion = self._upset = 0.0
        self._frames = self._measured = self._since_skip = 0

    def of(self, now: ProbeReading, noise: ProbeNoise) -> tuple[float, ...]:
        self._frames += 1
        detail, self.outlying, *of_ratios = _of_ratios(
            now.errors, now.usable, now.detail, noise.ratios, noise.changes
        )
        has_skipped = now.due_error > 1.2 * now.error + 0.2
        self._since_skip = 0 if has_skipped else self._since_skip + 1
        sharper = math.log((detail + 1) / (self.detail + 1)) if self._frames > 1 else 0.0
        self.detail = detail
        blockier = (now.seen.blockiness or 0.0) - (now.shown.blockiness or 0.0)
        return (
            math.sqrt(self.outlying),
            *of_ratios,
            *(math.log(power + 0.1) for power in (now.core**2, *noise.usual_powers)),
            *self._of_mse(now.mse, now.error),
            *self._of_motion(now),
            math.exp(-self._since_skip / 3),
            max(-1.0, min(1.0, sharper)),
            math.log1p(max(0.0, blockier)),
            math.exp(-self._frames / self._fps),
            *self._of_strain(now),
        )

    def _of_strain(self, now: ProbeReading) -> tuple[float, ...]:
        """A coder takes some frames to recover from a cut, and lets a quiet picture lag."""
        change = 0.0 if math.isnan(now.shown_change) else now.shown_change
        self._upset = max(change, self._upset * math.exp(-1 / (FAST_S * self._fps)))
        mse = 12 * now.core**2 if now.mse is None else max(0.0, now.mse)  # as coding gives
        levels = change, self._upset, mse, self.detail, now.shown.motion
        return tuple(map(math.log1p, levels))

    def _of_mse(self, mse: float | None, error: float) -> tuple[float, ...]:
        if mse is None:
            return (0.0,) * 6
        level, self._measured = math.log(max(0.0, mse) + LEAST_MSE), self._measured + 1
        self._usual_mse += (level - self._usual_mse) / min(self._measured, SLOW_S * self._fps)
        recent = self._mses or [level]
        jumps = [level - each for each in (self._usual_mse, max(recent), min(recent), recent[-1])]
        self._mses.append(level)
        return 1.0, *jumps, math.log(error**2 + 0.1) - level

    def _of_motion(self, now: ProbeReading) -> tuple[float, ...]:
        """Concealment jumps where the source does not, or stands still where it moves."""
        change = math.log((now.seen_change + 0.5) / (now.shown_change + 0.5))
        motion = math.log((now.seen.motion + 3) / (now.shown.motion + 3))
        change = (0.0 if math.isnan(change) else max(-2.0, min(2.0, change))) - self._usual_change
        motion = max(-2.0, min(2.0, motion)) - self._usual_motion
        memory = min(self._frames, SLOW_S * self._fps)
        self._usual_change += change / memory
        self._usual_motion += motion / memory
        return change, motion, math.sqrt(abs(change)), math.sqrt(abs(motion))


class Beliefs:
    """Each probe's chance of being damaged, which fades. Damage stays until an I-frame."""

    def __init__(self, grid: tuple[int, int], fps: float) -> None:
        self.chances = np.zeros(grid)  # in the latest frame
        self._beliefs = np.zeros(grid)
        self._kept = 1 - min(0.5, 1 / (2 * FAST_S * fps))
        self._rates = np.minimum(1.0, 1 / (TRACES_S * fps))
        self._traces = np.zeros(len(TRACES_S) + 2)
        self._best = np.zeros(RANKS)

    def forget(self) -> None:
        self._beliefs[:] = self._traces[:] = 0

    def figures(
        self,
        places: NDArray[np.int64],
        odds: NDArray[np.float32],
        errors: Grid,
        last: Grid,
        ratios: Grid,
    ) -> tuple[float, ...]:
        """`odds` are those of the probes at `places`, and `last` the errors of the frame before."""
        return (
            *_of_suspects(places, odds, self._best, self.chances),
            *_of_beliefs(
                errors,
                last,
                ratios,
                self.chances,
                self._kept,
                self._rates,
                self._beliefs,
                self._traces,
            ),
        )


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


@kernel
def _of_suspects(
    places: NDArray[np.int64], odds: NDArray[np.float32], best: Grid, chances: Grid
) -> tuple[float, ...]:
    """Fill `chances`. The figures are the best few odds, and the chances in all and in one row."""
    columns = chances.shape[1]
    chances[:], best[:] = 0, LEAST_ODDS
    for n in range(places.size):
        value = min(float(odds[n]), -LEAST_ODDS)
        chances[places[n] // columns, places[n] % columns] = 1 / (1 + np.exp(-value))
        for rank in range(best.size):
            best[rank], value = max(best[rank], value), min(best[rank], value)
    total, in_a_row = chances.sum() + 0.003, 0.0
    for y in range(chances.shape[0]):
        in_a_row = max(in_a_row, chances[y].sum())
    return best[0], best[1], best[2], best[-1], np.log(total), in_a_row / total


@kernel
def _of_beliefs(
    errors: Grid,
    last: Grid,
    ratios: Grid,
    chances: Grid,
    kept: float,
    rates: NDArray[np.float64],
    beliefs: Grid,
    traces: NDArray[np.float64],
) -> tuple[float, ...]:
    """Whether what was believed damaged is still wrong, and in the same way."""
    believed = again = on_them = steady = power = last_power = total = 0.0
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            belief, chance = beliefs[y, x] ** 2, chances[y, x]
            error = errors[y, x] if ratios[y, x] else 0.0
            believed += belief
            again += beliefs[y, x] * chance
            on_them += belief * min(ratios[y, x], 2 * OUTLIER)
            steady += belief * error * last[y, x]
            power += belief * error * error
            last_power += belief * last[y, x] ** 2
            total += chance
            beliefs[y, x] = max(kept * beliefs[y, x], chance)
    survived = (power + 0.5) / (last_power + 0.5)
    # The last two traces: the frame before, and a peak that falls when the errors do.
    before, peak = traces[-2], traces[-1] * min(1.0, 1.5 * survived)
    figures = (
        np.log(believed + 0.01),
        np.log(again + 0.003),
        np.log1p(on_them / (believed + 0.3)),
        steady / np.sqrt((power + 0.5) * (last_power + 0.5)),
        np.log(survived),
        np.log(before + 0.01),
        np.log(peak + 0.01),
        np.log(traces[0] + 0.01),
        np.log(traces[1] + 0.01),
        np.log(traces[2] + 0.01),
    )
    for n in range(rates.size):
        traces[n] += rates[n] * (min(total, 4.0) - traces[n])
    traces[-2], traces[-1] = total, max(min(total, 8.0), peak * (1 - rates[-1]))
    return figures
