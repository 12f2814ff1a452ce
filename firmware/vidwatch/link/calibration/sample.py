"""What calibration takes from one source frame (ATIS-0100017 clauses 6, 7 and 8)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.picture.borders import (
    DARK,
    Borders,
    Means,
    dark_borders,
    find_borders,
    least_borders,
)
from vidwatch.region import Region

Edges = NDArray[np.int64]
Luma = NDArray[np.uint8]

MARGIN = 12  # a twelfth of the picture at each edge is left out, as a link may push it off


@dataclass(frozen=True, slots=True)
class SampleLayout:
    """Profiles have a value for each `band` lines or columns, and blocks have sides of `block`."""

    width: int
    height: int
    band: int
    block: int
    pixels: int

    @property
    def area(self) -> Region:
        whole = Region.whole(self.width, self.height)
        return whole.inset(self.height // MARGIN, self.width // MARGIN)

    def edges(self, side: int) -> tuple[Edges, Edges]:
        """Of squares that tile the area: where each row and column starts, and the last ends."""
        area = self.area
        rows, columns = (
            first + size % side // 2 + side * np.arange(size // side + 1)
            for first, size in ((area.top, area.height), (area.left, area.width))
        )
        return rows, columns

    def shape(self, side: int) -> tuple[int, int]:
        return self.area.height // side, self.area.width // side

    def positions(self, seed: int) -> tuple[Edges, Edges]:
        """The rows and columns of the random pixels. Both ends must draw the same, for ever."""
        words = np.arange(1, self.pixels + 1, dtype=np.uint64) + np.uint64(seed << 32)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            words *= np.uint64(factor)
            words ^= words >> np.uint64(31)
        rows, columns = np.divmod((words % np.uint64(self.area.area)).astype(int), self.area.width)
        return self.area.top + rows, self.area.left + columns


@dataclass(frozen=True, slots=True)
class Sample:
    layout: SampleLayout
    seed: int
    borders: Borders  # of this frame's valid region
    dark_borders: Borders
    row_profile: Means
    column_profile: Means
    block_means: Means  # row by row
    pixels: Luma


def take_sample(luma: Luma, layout: SampleLayout, seed: int) -> Sample:
    if luma.shape != (layout.height, layout.width):
        raise ValueError(f"a picture of {luma.shape} does not belong to {layout}")
    whole = np.arange(layout.height + 1), np.arange(layout.width + 1)
    means = profiles(luma, *whole)
    return Sample(
        layout,
        seed,
        find_borders(*means, least_borders(layout.width, layout.height)),
        dark_borders(*means, DARK),
        *profiles(luma, *layout.edges(layout.band)),
        box_means(luma, *layout.edges(layout.block)).reshape(-1),
        luma[layout.positions(seed)],
    )


def profiles(luma: Luma, rows: Edges, columns: Edges) -> tuple[Means, Means]:
    """The mean of each band of rows, and of columns, inside the outermost edges."""
    return (
        box_means(luma, rows, columns[[0, -1]])[:, 0],
        box_means(luma, rows[[0, -1]], columns)[0],
    )


def box_means(luma: Luma, rows: Edges, columns: Edges) -> Means:
    """The mean between each two rising edges, which are kept inside the picture; NaN if empty."""
    rows = np.maximum.accumulate(np.clip(rows, 0, luma.shape[0]))
    columns = np.maximum.accumulate(np.clip(columns, 0, luma.shape[1]))
    means = np.empty((rows.size - 1, columns.size - 1))
    _box_means(np.ascontiguousarray(luma), rows, columns, means)
    return means


@kernel
def _box_means(luma: Luma, rows: Edges, columns: Edges, means: Means) -> None:
    sums = np.empty(luma.shape[1], np.int32)
    for band in range(means.shape[0]):
        sums.fill(0)
        for y in range(rows[band], rows[band + 1]):
            line = luma[y]
            for x in range(sums.size):
                sums[x] += line[x]
        for box in range(means.shape[1]):
            part, total = sums[columns[box] : columns[box + 1]], 0
            for x in range(part.size):
                total += part[x]
            means[band, box] = total / (part.size * (rows[band + 1] - rows[band]))
