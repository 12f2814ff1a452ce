"""Blank bands that cross the whole picture, other than letterbox and pillarbox bars."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.flatness import Flatness
from vidwatch.features.kernel import kernel

BLANK_LINE = 0.9  # of a line's cells; the rest may be a logo, or a codec's ghost
LOPSIDED = 0.15  # of the picture: how much deeper a band is than the bar that faces it
SIDES = (("top", "middle", "bottom"), ("left", "centre", "right"))


@dataclass(frozen=True, slots=True)
class Band:
    axis: int  # 0 for rows of cells, 1 for columns
    start: int
    stop: int
    side: str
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
        self._watched = [watched.sum(axis=1 - axis, dtype=np.int32) for axis in (0, 1)]
        self._count = int(watched.sum())
        self._min_share = min_share

    def find(self, flatness: Flatness) -> Band | None:
        """The larger band of rows or of columns, if it is large enough."""
        bands = [self._along(0, flatness.rows), self._along(1, flatness.columns)]
        return max(filter(None, bands), key=lambda band: band.share, default=None)

    def _along(self, axis: int, blank: NDArray[np.int32]) -> Band | None:
        watched, count = self._watched[axis], self._count
        if blank.shape != watched.shape:
            raise ValueError(f"need counts for {watched.size} lines, not {blank.size}")
        start, stop, size, leading, trailing = _longest_run(blank, watched)
        # The line that the band's edge passes through is not wholly blank.
        if size == 0 or size + size / (stop - start) < self._min_share * count:
            return None
        side = 0 if start == 0 else 2 if stop == blank.size else 1
        if side != 1 and abs(leading - trailing) < LOPSIDED * count:
            return None
        beside = [n for n in (start - 2, start - 1, stop, stop + 1) if 0 <= n < blank.size]
        edge = max((1 - blank[n] / watched[n] for n in beside if watched[n]), default=0.0)
        shown = count - size - (blank.sum() - blank[start:stop].sum())
        rest = shown / max(1, count - size)
        return Band(axis, start, stop, SIDES[axis][side], size / count, float(edge), float(rest))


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
