"""The VQM's luma features, SI13, HV13 and the mean, from the sum of a second's frames."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.link.vqm.grid import Grid, block_means, strip_starts

Floats = NDArray[np.float32]
Line = NDArray[np.float32] | NDArray[np.uint16]
Means = NDArray[np.float64]

MIN_EDGE = 20
UPRIGHT_SLOPE = math.tan(0.225)
MIN_HV_ENERGY = 4


def edge_features(total: NDArray[np.uint16], frames: int, grid: Grid) -> tuple[Means, Means, Means]:
    """si, hv and y by (shift, row, column). `total` is the grid and `reach` + 1 pixels round it."""
    margins = 2 * (grid.reach + 1)
    if total.shape != (grid.region.height + margins, grid.region.width + margins):
        raise ValueError(f"a sum of {total.shape} does not belong to {grid}")
    rows, columns = strip_starts(grid.rows), strip_starts(grid.columns)
    pieces = np.empty((5, rows.size - 1, columns.size - 1))
    _filter(total, (_taps(grid.reach) / frames).astype(np.float32), rows, columns, pieces)
    edge, squared, upright, slanted, level = (block_means(kind, grid) for kind in pieces)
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
    total: NDArray[np.uint16],
    taps: Floats,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    pieces: Means,
) -> None:
    # Each filter is a box one way and the taps the other. The box of whole numbers is exact in
    # single precision, so it can be a running sum.
    reach = taps.size
    box, slope = np.zeros(total.shape[1], np.float32), np.empty(total.shape[1], np.float32)
    across, down = np.empty(columns[-1], np.float32), np.empty(columns[-1], np.float32)
    sums = np.empty((5, columns[-1]), np.float32)
    fours = np.empty(total.shape[1] - 3, np.float32)
    for y in range(2 * reach + 1):
        _add(box, total[y])
    for strip in range(rows.size - 1):
        sums.fill(0)
        for y in range(rows[strip] + reach, rows[strip + 1] + reach):
            if y > reach:
                _slide(box, total[y + reach], total[y - reach - 1])
            for n in range(1, reach, 2):  # every reach is even
                pair, first = (taps[n - 1], taps[n]), n == 1
                _add_taps(
                    slope,
                    total[y + n],
                    total[y - n],
                    total[y + n + 1],
                    total[y - n - 1],
                    pair,
                    first,
                )
                ahead, behind = box[reach + n :], box[reach - n - 1 :]
                _add_taps(across, ahead, behind[1:], ahead[1:], behind, pair, first)
            _sum_fours(slope, fours)
            _sum_two(slope[2 * reach :], fours, down)
            for n in range(4, 2 * reach, 4):
                _add(down, fours[n:])
            _classify(across, down, sums[0], sums[1], sums[2], sums[3])
            _add(sums[4], total[y, reach:])
        for piece in range(columns.size - 1):
            edge = square = upright = slanted = level = 0.0
            for x in range(np.uint64(columns[piece]), np.uint64(columns[piece + 1])):
                edge, square, level = edge + sums[0, x], square + sums[1, x], level + sums[4, x]
                upright, slanted = upright + sums[2, x], slanted + sums[3, x]
            for kind, value in enumerate((edge, square, upright, slanted, level)):
                pieces[kind, strip, piece] = value


@lean_kernel
def _add(out: Floats, line: Line) -> None:
    for x in range(out.size):
        out[x] += np.float32(line[x])


@lean_kernel
def _slide(box: Floats, coming: Line, going: Line) -> None:
    for x in range(box.size):
        box[x] += np.float32(coming[x]) - np.float32(going[x])


@lean_kernel
def _add_taps(
    out: Floats, a: Line, b: Line, c: Line, d: Line, taps: tuple[np.float32, ...], first: bool
) -> None:
    near, far = taps
    for x in range(out.size):
        inner, outer = np.float32(a[x]) - np.float32(b[x]), np.float32(c[x]) - np.float32(d[x])
        both = near * inner + far * outer
        out[x] = both if first else out[x] + both


@lean_kernel
def _sum_fours(line: Floats, out: Floats) -> None:
    for x in range(out.size):
        out[x] = (line[x] + line[x + 1]) + (line[x + 2] + line[x + 3])


@lean_kernel
def _sum_two(a: Floats, b: Floats, out: Floats) -> None:
    for x in range(out.size):
        out[x] = a[x] + b[x]


@lean_kernel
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
