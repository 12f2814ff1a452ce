"""Blank bands that cross the whole picture, other than letterbox and pillarbox bars."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.picture.cells import CELL_PIXELS
from vidwatch.picture.flatness import Flat, Flatness

BLANK_LINE = 0.75  # of a line's cells; the rest may be a logo, or a codec's ghost
BLANK_BAND = 0.94  # of the whole band's
LOPSIDED = 0.15  # of the picture: how much deeper a band is than the bar that faces it
EDGE_STEP = 3  # levels beyond blank, for a cell beside the band to make an edge
SIDES = (("top", "middle", "bottom"), ("left", "centre", "right"))


@dataclass(frozen=True, slots=True)
class Band:
    axis: int  # 0 for rows of cells, 1 for columns
    start: int
    stop: int
    side: str
    anchored: bool  # it lies along an edge of the picture
    share: float  # of the watched picture
    edge: float  # how much of the line beside it shows a picture: near 1 for a straight cut
    rest: float  # how much of everything outside it does

    @property
    def cells(self) -> tuple[slice, slice]:
        lines = slice(self.start, self.stop)
        return (slice(None), lines) if self.axis else (lines, slice(None))

    def continues(self, earlier: "Band") -> bool:
        overlap = min(self.stop, earlier.stop) - max(self.start, earlier.start)
        return self.axis == earlier.axis and overlap >= 0.8 * (earlier.stop - earlier.start)

    def __str__(self) -> str:
        return f"{self.side} {self.share * 100:.0f} %"


class BandFinder:
    def __init__(self, watched: NDArray[np.bool_], min_share: float) -> None:
        self._watched = watched
        self._line_sizes = [watched.sum(axis=1 - axis, dtype=np.int32) for axis in (0, 1)]
        self._count = int(watched.sum())
        self._min_share = min_share

    def find(self, flatness: Flatness, sums: NDArray[np.int32], flat: Flat) -> Band | None:
        """The larger band of rows or of columns, if it is large enough."""
        counts = (flatness.rows, flatness.columns)
        bands = (self._along(axis, blank, sums, flat) for axis, blank in enumerate(counts))
        return max(filter(None, bands), key=lambda band: band.share, default=None)

    def _along(
        self, axis: int, blank: NDArray[np.int32], sums: NDArray[np.int32], flat: Flat
    ) -> Band | None:
        sizes, count = self._line_sizes[axis], self._count
        if blank.shape != sizes.shape:
            raise ValueError(f"need counts for {sizes.size} lines, not {blank.size}")
        start, stop, size, leading, trailing = _longest_run(blank, sizes)
        # The line that the band's edge passes through is not wholly blank.
        if size == 0 or size + size / (stop - start) < self._min_share * count:
            return None
        inside = int(blank[start:stop].sum())
        if inside < BLANK_BAND * size:
            return None
        side = 0 if start == 0 else 2 if stop == blank.size else 1
        if side != 1 and abs(leading - trailing) < LOPSIDED * count:
            return None
        beside = [n for n in (start - 2, start - 1, stop, stop + 1) if 0 <= n < blank.size]
        steps = np.abs(sums.take(beside, axis) / CELL_PIXELS - flat.level)
        edged = (steps > flat.tolerance + EDGE_STEP) & self._watched.take(beside, axis)
        edge = (edged.sum(axis=1 - axis) / np.maximum(1, sizes[beside])).max(initial=0)
        shown = count - size - (int(blank.sum()) - inside)
        rest = shown / max(1, count - size)
        name = SIDES[axis][side]
        return Band(axis, start, stop, name, side != 1, size / count, float(edge), rest)


@kernel
def _longest_run(
    blank: NDArray[np.int32], watched: NDArray[np.int32]
) -> tuple[int, int, int, int, int]:
    """The run of blank lines with most cells; then the cells in it, the first run and the last."""
    best_start = best_stop = best = leading = start = size = 0
    for line in range(blank.size):
        if blank[line] < BLANK_LINE * watched[line]:
            start, size = line + 1, 0
            continue
        size += watched[line]
        if start == 0:
            leading = size
        if size >= best:
            best_start, best_stop, best = start, line + 1, size
    return best_start, best_stop, best, leading, size
