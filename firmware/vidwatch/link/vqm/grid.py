"""Where and when the VQM looks: its grid of blocks, and its second.

Moving the grid a line up or down changes only two of a block's lines. So kernels sum the grid's
rows, with one more at each end, into strips: 1, 1 and 28 lines, over and over, then 1 and 1.
Any three strips in a row are then one block's height at one of the three shifts. Columns likewise.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import VideoFormat
from vidwatch.picture.borders import default_region
from vidwatch.region import Region

BLOCK = 30
MIN_BLOCKS = 3  # on each axis, for one macroblock
REACHES = (2, 4, 6)


SHIFTS = tuple((dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1))
UNSHIFTED = SHIFTS.index((0, 0))


@dataclass(frozen=True, slots=True)
class Grid:
    """`rows` by `columns` blocks. The edge filter reads `reach` pixels to each side."""

    top: int
    left: int
    rows: int
    columns: int
    reach: int

    @property
    def blocks(self) -> int:
        return self.rows * self.columns

    @property
    def region(self) -> Region:
        bottom, right = self.top + self.rows * BLOCK - 1, self.left + self.columns * BLOCK - 1
        return Region(self.top, self.left, bottom, right)

    def fits(self, format: VideoFormat) -> bool:
        """Whether the picture holds all that is read, at any of the nine shifts."""
        room = Region.whole(format.width, format.height).inset(self.reach + 1, self.reach + 1)
        return (
            self.reach in REACHES
            and min(self.rows, self.columns) >= MIN_BLOCKS
            and room.contains(self.region)
        )


def second_frames(fps: float) -> int:
    return math.ceil(fps)


def motion_lag(fps: float) -> int:
    return math.ceil(fps / 5)


def vqm_grid(
    format: VideoFormat, valid: Region | None = None, max_blocks: int | None = None
) -> Grid | None:
    """The grid in the middle of the valid region, or None if there is no room for one."""
    whole = Region.whole(format.width, format.height)
    region = made_even((valid or default_region(format)) & whole)
    margins = 2 * (_reach(format.height) + 1)
    rows, columns = (region.height - margins) // BLOCK, (region.width - margins) // BLOCK
    if min(rows, columns) < MIN_BLOCKS:
        return None
    reach = _reach(rows * BLOCK + margins)  # NTIA's software goes by the region's height here
    if max_blocks is not None and rows * columns > max_blocks:
        if max_blocks < MIN_BLOCKS * MIN_BLOCKS:
            return None
        rows, columns = _fewer(rows, columns, max_blocks)
    top = region.top + (region.height - rows * BLOCK) // 2
    left = region.left + (region.width - columns * BLOCK) // 2
    return Grid(top, left, rows, columns, reach)


def made_even(region: Region) -> Region:
    """The largest region inside with an even corner and even sides."""
    return Region(
        region.top + region.top % 2,
        region.left + region.left % 2,
        region.bottom - (region.bottom + 1) % 2,
        region.right - (region.right + 1) % 2,
    )


def _reach(lines: int) -> int:
    return 2 if lines <= 216 else 4 if lines <= 384 else 6


def _fewer(rows: int, columns: int, max_blocks: int) -> tuple[int, int]:
    """As many blocks as are allowed, in much the same shape."""
    fewer_rows = round(math.sqrt(max_blocks * rows / columns))
    fewer_rows = max(MIN_BLOCKS, min(fewer_rows, rows, max_blocks // MIN_BLOCKS))
    return fewer_rows, min(columns, max_blocks // fewer_rows)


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
