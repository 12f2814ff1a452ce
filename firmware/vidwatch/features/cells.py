"""Sums over 8x8 cells, which is all that most detectors need of a picture."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel

CELL = 8
CELL_PIXELS = CELL * CELL


class Cells:
    """int32 arrays with a value for each whole cell; a partial last row or column has none."""

    def __init__(self, width: int, height: int) -> None:
        self._shape = (height, width)
        self._all = np.zeros((3, height // CELL, width // CELL), np.int32)
        self.sums: NDArray[np.int32] = self._all[0]
        self.squares: NDArray[np.int32] = self._all[1]
        self.change: NDArray[np.int32] = self._all[2]  # squared difference from the frame before
        self._columns = np.zeros((3, width // CELL * CELL), np.int32)

    def measure(self, luma: NDArray[np.uint8], previous: NDArray[np.uint8]) -> None:
        if not luma.shape == previous.shape == self._shape:
            raise ValueError(f"need planes of {self._shape}: {luma.shape}, {previous.shape}")
        _sum_cells(luma, previous, self._columns, self._all)


@kernel
def _sum_cells(
    luma: NDArray[np.uint8],
    previous: NDArray[np.uint8],
    columns: NDArray[np.int32],
    cells: NDArray[np.int32],
) -> None:
    # Down the columns first, which vectorises; only an eighth of the work is then sideways.
    sums, squares, change = columns[0], columns[1], columns[2]
    for band in range(cells.shape[1]):
        now, before = luma[band * CELL :], previous[band * CELL :]
        for x in range(columns.shape[1]):
            total = square = changed = np.int32(0)
            for y in range(CELL):
                value = np.int32(now[y, x])
                step = np.int32(value - np.int32(before[y, x]))
                total = np.int32(total + value)
                square = np.int32(square + value * value)
                changed = np.int32(changed + step * step)
            sums[x], squares[x], change[x] = total, square, changed
        for kind in range(3):
            line, out = columns[kind], cells[kind, band]
            for cell in range(out.size):
                total = np.int32(0)
                for x in range(CELL):
                    total = np.int32(total + line[np.uint64(cell * CELL + x)])
                out[cell] = total
