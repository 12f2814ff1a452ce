"""The VQM's luma features, SI13, HV13 and the mean, from the sum of a second's frames."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.features.vqm_grid import Grid
from vidwatch.features.vqm_strips import block_means, strip_starts

Floats = NDArray[np.float32]
Means = NDArray[np.float64]

MIN_EDGE = 20
UPRIGHT_SLOPE = math.tan(0.225)
MIN_HV_ENERGY = 4


def edge_features(total: NDArray[np.uint16], frames: int, grid: Grid) -> tuple[Means, Means, Means]:
    """si, hv and y by (shift, row, column). `total` is the grid and `reach` + 1 pixels round it."""
    margins = 2 * (grid.reach + 1)
    if total.shape != (grid.region.height + margins, grid.region.width + margins):
        raise ValueError(f"a sum of {total.shape} does not belong to {grid}")
    starts = strip_starts(grid.rows)
    strips = np.zeros((5, starts.size - 1, grid.region.width + 2), np.float32)
    _filter(total, (_taps(grid.reach) / frames).astype(np.float32), starts, strips)
    edge, squared, upright, slanted, level = (block_means(kind, grid) for kind in strips)
    si = np.sqrt(np.maximum(squared - edge * edge, 0))
    hv = np.maximum(upright, MIN_HV_ENERGY) / np.maximum(slanted, MIN_HV_ENERGY)
    return si, hv, level / frames


def _taps(reach: int) -> NDArray[np.float64]:
    """w(1) to w(reach) of a filter that is odd about w(0) = 0."""
    x = np.arange(1, reach + 1) * 3 / reach
    shape = x * np.exp(-x * x / 2)
    taps: NDArray[np.float64] = 4 * shape / ((2 * reach + 1) * shape.sum())
    return taps


@kernel
def _filter(
    total: NDArray[np.uint16], taps: Floats, starts: NDArray[np.int64], strips: Floats
) -> None:
    # Each filter is a box one way and the taps the other. The box of whole numbers is exact in
    # single precision, so it can be a running sum.
    reach = taps.size
    box, slope = np.zeros(total.shape[1], np.float32), np.empty(total.shape[1], np.float32)
    across, down = np.empty(strips.shape[2], np.float32), np.empty(strips.shape[2], np.float32)
    for y in range(2 * reach):
        _add(box, total[y], np.float32(1))
    for strip in range(starts.size - 1):
        for y in range(starts[strip] + reach, starts[strip + 1] + reach):
            _add(box, total[y + reach], np.float32(1))
            slope[:], across[:], down[:] = 0, 0, 0
            for n in range(1, reach + 1):
                _add_difference(slope, total[y + n], total[y - n], taps[n - 1])
                _add_difference(across, box[reach + n :], box[reach - n :], taps[n - 1])
            for n in range(2 * reach + 1):
                _add(down, slope[n:], np.float32(1))
            _add(box, total[y - reach], np.float32(-1))
            _classify(
                across, down, strips[0, strip], strips[1, strip], strips[2, strip], strips[3, strip]
            )
            _add(strips[4, strip], total[y, reach:], np.float32(1))


@kernel
def _add(out: Floats, line: Floats, weight: np.float32) -> None:
    for x in range(out.size):
        out[x] += weight * np.float32(line[x])


@kernel
def _add_difference(out: Floats, ahead: Floats, behind: Floats, weight: np.float32) -> None:
    for x in range(out.size):
        out[x] += weight * (np.float32(ahead[x]) - np.float32(behind[x]))


@kernel
def _classify(
    across: Floats, down: Floats, edges: Floats, squares: Floats, upright: Floats, slanted: Floats
) -> None:
    none = np.float32(0)
    for x in range(across.size):
        h, v = abs(across[x]), abs(down[x])
        square = h * h + v * v
        edge = np.sqrt(square)
        strong = edge if edge > np.float32(MIN_EDGE) else none
        is_upright = (h < np.float32(UPRIGHT_SLOPE) * v) | (v < np.float32(UPRIGHT_SLOPE) * h)
        straight = strong if is_upright else none
        edges[x] += edge
        squares[x] += square
        upright[x] += straight
        slanted[x] += strong - straight
