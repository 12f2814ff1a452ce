"""Each probe's chance of being damaged, which fades. Damage stays until an I-frame."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.judge.noise import FAST_S, OUTLIER
from vidwatch.link.judge.reading import Grid

# Like those of the noise, these numbers define the network's inputs.
BELIEF_FIGURES = 16
LEAST_ODDS = -9.0  # of a probe that is no suspect
RANKS = 6  # of the suspects, whose odds are kept in order
TRACES_S = np.array([0.08, 0.25, 0.8])

# Each probe's, and the share that a frame keeps of it; the whole frame's traces, and their rates.
Beliefs = tuple[Grid, float, NDArray[np.float64], NDArray[np.float64]]


def new_beliefs(grid: tuple[int, ...], fps: float) -> Beliefs:
    kept, rates = 1 - min(0.5, 1 / (2 * FAST_S * fps)), np.minimum(1.0, 1 / (TRACES_S * fps))
    return np.zeros(grid), kept, np.zeros(len(TRACES_S) + 2), rates


@kernel
def belief_figures(
    beliefs: Beliefs,
    suspects: tuple[NDArray[np.int64], NDArray[np.float32]],
    errors: Grid,
    last: Grid,
    ratios: Grid,
    chances: Grid,
    out: NDArray[np.float32],
) -> None:
    """Given their places and odds, and the `last` frame's errors, fill `chances` and `out`."""
    (of_probes, kept, traces, rates), (places, odds) = beliefs, suspects
    figures = (
        *_of_suspects(places, odds, np.empty(RANKS), chances),
        *_of_beliefs(errors, last, ratios, chances, kept, rates, of_probes, traces),
    )
    for n in range(BELIEF_FIGURES):
        out[n] = figures[n]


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
