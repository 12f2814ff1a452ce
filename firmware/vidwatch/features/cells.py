"""Sums over 8x8 cells, which is all that most detectors need of a picture."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import any_layout, kernel
from vidwatch.features.vectors import (
    CACHE_LINE,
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


class Cells:
    """int32 arrays with a value for each whole cell; a partial last row or column has none."""

    def __init__(self, width: int, height: int) -> None:
        self._shape = (height, width)
        self._all = np.zeros((3, height // CELL, width // CELL), np.int32)
        self.sums: NDArray[np.int32] = self._all[0]
        self.squares: NDArray[np.int32] = self._all[1]
        self.change: NDArray[np.int32] = self._all[2]  # squared difference from the frame before

    def detail(self) -> float:
        """The mean variance within a cell, from every fourth row of them."""
        return _detail(self.sums, self.squares)

    def measure(self, luma: Luma, previous: Luma) -> None:
        self._check(luma, previous)
        _sum_bands(luma, previous, 0, len(self.sums), self._all)

    def unpack_and_measure(self, packed: Luma, luma: Luma, previous: Luma) -> None:
        """Fill `luma` from a view of every other byte, and sum each band while it is in cache."""
        self._check(luma, previous)
        if packed.shape != self._shape or packed.strides[1] != 2:
            raise ValueError(f"need every other byte of {self._shape}: {packed.shape}")
        _unpack_bands(any_layout(packed), luma, previous, self._all)

    def _check(self, *planes: Luma) -> None:
        for plane in planes:
            if plane.shape != self._shape or plane.strides[1] != 1:
                raise ValueError(f"need a plane of {self._shape}, not {plane.shape}")


@kernel
def _detail(sums: NDArray[np.int32], squares: NDArray[np.int32]) -> float:
    power = count = 0
    for y in range(0, sums.shape[0], 4):
        for x in range(sums.shape[1]):
            power += int(np.int32(CELL_PIXELS * squares[y, x] - sums[y, x] * sums[y, x]))
        count += sums.shape[1]
    return power / (CELL_PIXELS**2 * count)


@kernel
def _unpack_bands(packed: Luma, luma: Luma, previous: Luma, cells: NDArray[np.int32]) -> None:
    height, width = luma.shape
    in_vectors = (width - 1) // LANES * LANES  # a vector would read beyond the last sample
    for y in range(height):
        for x in range(0, in_vectors, LANES):
            prefetch(packed, (y + 2, x))
            store(luma, (y, x), load_every_other(packed, (y, x)))
        for x in range(in_vectors, width):
            luma[y, x] = packed[y, x]
        if y % CELL == CELL - 1:
            _sum_bands(luma, previous, y // CELL, y // CELL + 1, cells)


@kernel
def _sum_bands(luma: Luma, previous: Luma, first: int, stop: int, cells: NDArray[np.int32]) -> None:
    in_vectors = cells.shape[2] * CELL // LANES * LANES
    for band in range(first, stop):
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
