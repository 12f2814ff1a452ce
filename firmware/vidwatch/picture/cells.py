"""The first pass over a picture: its luma is unpacked, and summed while it is in cache.

Sums over 8x8 cells are all that most detectors need.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import CACHE_LINE
from vidwatch.kernels.compile import any_layout, lean_kernel, no_plane
from vidwatch.kernels.vectors import (
    LANES,
    cast,
    load,
    load_every_other,
    pair_sums,
    prefetch,
    squared_gaps,
    store,
    zeros,
)

Luma = NDArray[np.uint8]

CELL = 8
CELL_PIXELS = CELL * CELL


class CellTask(NamedTuple):
    source: Luma
    step: int  # between its samples; 0 if it is `luma` itself
    luma: Luma
    previous: Luma
    cells: NDArray[np.int32]


class Cells:
    """int32 arrays with a value for each whole cell; a partial last row or column has none."""

    def __init__(self, width: int, height: int) -> None:
        self._shape = (height, width)
        self._all = np.zeros((3, height // CELL, width // CELL), np.int32)
        self.sums: NDArray[np.int32] = self._all[0]
        self.squares: NDArray[np.int32] = self._all[1]
        self.change: NDArray[np.int32] = self._all[2]  # squared difference from the frame before

    def task(self, source: Luma, luma: Luma, previous: Luma) -> CellTask:
        """To fill `luma` from `source`: itself, another plane, or every other byte of one."""
        shape = self._shape
        if not source.shape == luma.shape == previous.shape == shape:
            raise ValueError(f"need planes of {shape}: {source.shape}, {luma.shape}")
        step = source.strides[1]
        if not luma.strides[1] == previous.strides[1] == 1 <= step <= 2:
            raise ValueError(f"need every byte, or every other: {source.strides}, {luma.strides}")
        return CellTask(
            any_layout(source), 0 if source is luma else step, luma, previous, self._all
        )


NO_CELLS = Cells(CELL, CELL).task(*[np.zeros((CELL, CELL), np.uint8)] * 3)._replace(luma=no_plane())


@lean_kernel
def sum_cells(task: CellTask, first_row: int, stop_row: int) -> None:
    """The rows must be taken in order, from 0."""
    source, step, luma, previous, cells = task
    height, width = luma.shape
    in_vectors = width > LANES  # a vector would read beyond the last sample
    for y in range(first_row, min(stop_row, height)):
        if step:
            for start in range(0, width if in_vectors else 0, LANES):
                x = min(start, width - 1 - LANES)  # the last vector overlaps the one before
                prefetch(source, (y + 2, x))
                samples = load(source, (y, x)) if step == 1 else load_every_other(source, (y, x))
                store(luma, (y, x), samples)
            for x in range(width - 1 if in_vectors else 0, width):
                luma[y, x] = source[y, x]
        if y % CELL == CELL - 1:
            _sum_band(luma, previous, y // CELL, cells)


@lean_kernel
def _sum_band(luma: Luma, previous: Luma, band: int, cells: NDArray[np.int32]) -> None:
    in_vectors = cells.shape[2] * CELL // LANES * LANES
    top = band * CELL
    for x in range(0, in_vectors, LANES):
        # A band is one run of memory, which is fetched in order during the band before.
        for ahead in range(CELL * x, CELL * (x + LANES), CACHE_LINE):
            prefetch(luma, (top + CELL, ahead))
            prefetch(previous, (top + CELL, ahead))
        sums = zeros(np.int16)
        squares = change = pair_sums(zeros(np.int32))
        for y in range(CELL):
            now = load(luma, (top + y, x))
            sums += cast(now, np.int16)
            squares += squared_gaps(now, zeros(np.uint8))
            change += squared_gaps(now, load(previous, (top + y, x)))
        store(cells, (0, band, x // CELL), pair_sums(pair_sums(pair_sums(sums))))
        store(cells, (1, band, x // CELL), pair_sums(pair_sums(squares)))
        store(cells, (2, band, x // CELL), pair_sums(pair_sums(change)))
    for cell in range(in_vectors // CELL, cells.shape[2]):
        level = power = moved = 0
        for y in range(top, top + CELL):
            for x in range(cell * CELL, (cell + 1) * CELL):
                value = np.int32(luma[y, x])
                step = value - previous[y, x]
                level, power = level + int(value), power + int(value * value)
                moved += int(step * step)
        cells[0, band, cell], cells[1, band, cell], cells[2, band, cell] = level, power, moved


def runs_in(marked: NDArray[np.bool_]) -> list[tuple[int, int, int]]:
    """The row, start and stop of each run along a row. A gap of one is bridged."""
    marked = marked.copy()
    marked[:, 1:-1] |= marked[:, :-2] & marked[:, 2:]
    rows, edges = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return list(zip(rows[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True))
