"""How a frame's two fields differ, in the same 8x8 cells as its sums.

A frame's probes plus those of this difference are its first field's, as a deinterlacer would show
it, and less them its second field's. So a link that keeps only one field can still be compared.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel, no_plane
from vidwatch.kernels.vectors import LANES, cast, load, pair_sums, store, zeros
from vidwatch.picture.cells import CELL, Luma

# Four times half the difference of the two fields, each with its missing lines interpolated, for
# the rows from one above a cell to one below it. A still ramp gives 0.
WEIGHTS = -1, 3, -4, 4, -4, 4, -4, 4, -3, 1


class FieldTask(NamedTuple):
    luma: Luma
    sign: int
    cells: NDArray[np.int32]

    @classmethod
    def of(cls, luma: Luma, first_parity: int, cells: NDArray[np.int32]) -> "FieldTask":
        """To fill `cells`. The first field in time has the rows of `first_parity`."""
        if cells.shape != (luma.shape[0] // CELL, luma.shape[1] // CELL) or luma.strides[1] != 1:
            raise ValueError(f"a plane of {luma.shape} does not have {cells.shape} cells")
        return cls(luma, 1 - 2 * first_parity, cells)


NO_FIELDS = FieldTask(no_plane(), 1, no_plane(np.int32))


@lean_kernel
def weigh_fields(task: FieldTask, first_row: int, stop_row: int) -> None:
    """The cells that these rows complete. A cell needs the row below it too."""
    luma, sign, cells = task
    in_vectors, last = cells.shape[1] * CELL // LANES * LANES, luma.shape[0] - 1
    stop = cells.shape[0] if stop_row > last else (stop_row - 1) // CELL
    for band in range(max(0, (first_row - 1) // CELL), stop):
        top = band * CELL
        above, below = abs(top - 1), top + CELL if top + CELL <= last else last - 1
        for x in range(0, in_vectors, LANES):
            sums = zeros(np.int16)
            for n in range(len(WEIGHTS)):
                y = above if n == 0 else below if n > CELL else top + n - 1
                sums += cast(load(luma, (y, x)), np.int16) * WEIGHTS[n]
            store(cells, (band, x // CELL), pair_sums(pair_sums(pair_sums(sums))))
        for cell in range(in_vectors // CELL, cells.shape[1]):
            total = 0
            for n in range(len(WEIGHTS)):
                y = above if n == 0 else below if n > CELL else top + n - 1
                for x in range(cell * CELL, (cell + 1) * CELL):
                    total += int(luma[y, x]) * WEIGHTS[n]
            cells[band, cell] = total
        for cell in range(cells.shape[1]):
            cells[band, cell] = sign * cells[band, cell] // 4
