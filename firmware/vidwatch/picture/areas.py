"""How the mean luma of each 16x16 area changes, which noise and coding hardly touch."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.picture.cells import CELL_PIXELS, Cells

AREA_PIXELS = 4 * CELL_PIXELS
MARGIN = 0.08  # of each side


class Shift(NamedTuple):
    """The change of the areas' means between two pictures, in levels."""

    peak: float
    inner_peak: float  # away from the edges of what is watched
    spread: float  # the standard deviation, which a change of brightness alone leaves at 0


class Change(NamedTuple):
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
        self._shape = ((rows + 1) // 2, (columns + 1) // 2)
        down = _inner(np.flatnonzero(watched.any(axis=1)), self._shape[0])
        across = _inner(np.flatnonzero(watched.any(axis=0)), self._shape[1])
        self._inner = np.outer(down, across).astype(np.uint8).ravel()

    def new_sums(self) -> NDArray[np.int32]:
        return np.full(self._shape, 0, np.int32)

    def measure(self, cells: Cells, sums: NDArray[np.int32]) -> Change:
        """Fill `sums` from a picture's cells."""
        if cells.sums.shape != self._weights.shape or sums.shape != self._shape:
            raise ValueError(f"need cells of {self._weights.shape}, not {cells.sums.shape}")
        peak, total, changed = _pool(cells.sums, cells.change, self._weights, self._line, sums)
        count = self._cell_count
        return Change(peak / CELL_PIXELS, total / CELL_PIXELS / count, changed / count)

    def shift(self, sums: NDArray[np.int32], before: NDArray[np.int32]) -> Shift:
        if not sums.shape == before.shape == self._shape:
            raise ValueError(f"need sums of {self._shape}: {sums.shape}, {before.shape}")
        peak, inner, total, squares = _compare(sums.ravel(), before.ravel(), self._inner)
        count = self._cell_count / 4
        variance = max(0.0, squares / count - (total / count) ** 2)
        return Shift(peak / AREA_PIXELS, inner / AREA_PIXELS, math.sqrt(variance) / AREA_PIXELS)


def _inner(lines: NDArray[np.intp], size: int) -> NDArray[np.bool_]:
    """Which lines of areas lie well within these lines of cells."""
    first, stop = int(lines[0]) // 2, int(lines[-1]) // 2 + 1
    margin, places = round(MARGIN * (stop - first)), np.arange(size)
    return np.asarray((places >= first + margin) & (places < stop - margin))


@kernel
def _pool(
    sums: NDArray[np.int32],
    change: NDArray[np.int32],
    weights: NDArray[np.uint8],
    line: NDArray[np.int32],
    out: NDArray[np.int32],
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
            areas = out[y // 2]
            for x in range(areas.size):
                areas[x] = line[np.uint64(2 * x)] + line[np.uint64(2 * x + 1)]
    return int(peak), total, changed


@kernel
def _compare(
    now: NDArray[np.int32], before: NDArray[np.int32], inner: NDArray[np.uint8]
) -> tuple[int, int, int, int]:
    peak, inner_peak, total, squares = np.int32(0), np.int32(0), 0, 0
    for n in range(now.size):
        step = np.int32(now[n] - before[n])
        peak = max(peak, np.int32(abs(step)))
        inner_peak = max(inner_peak, np.int32(abs(step) * inner[n]))
        total += int(step)
        squares += int(step) * int(step)
    return int(peak), int(inner_peak), total, squares
