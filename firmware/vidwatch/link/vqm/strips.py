"""Block sums at all nine shifts for the price of one.

Moving the grid a line up or down changes only two of a block's lines. So kernels sum the grid's
rows, with one more at each end, into strips: 1, 1 and 28 lines, over and over, then 1 and 1.
Any three strips in a row are then one block's height at one of the three shifts. Columns likewise.
"""

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.vqm.grid import BLOCK, Grid

SHIFTS = tuple((dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1))
UNSHIFTED = SHIFTS.index((0, 0))


def strip_starts(blocks: int) -> NDArray[np.int64]:
    """Each strip's first line, counted from one before the grid, and then the end of the last."""
    return (BLOCK * np.arange(blocks + 1)[:, None] + np.arange(3)).reshape(-1)


def block_means(pieces: NDArray[np.float64], grid: Grid) -> NDArray[np.float64]:
    """From sums by (strip of rows, strip of columns), to means by (shift, row, column)."""
    wide = pieces[:, :-2] + pieces[:, 1:-1] + pieces[:, 2:]
    sums = wide[:-2] + wide[1:-1] + wide[2:]
    by_shift = sums.reshape(grid.rows, 3, grid.columns, 3).transpose(1, 3, 0, 2)
    means: NDArray[np.float64] = by_shift.reshape(len(SHIFTS), grid.rows, grid.columns) / BLOCK**2
    return means
