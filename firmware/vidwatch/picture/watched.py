"""The cells that the region of interest and the masks leave to be watched."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import Area, DetectorSettings
from vidwatch.frame import VideoFormat
from vidwatch.picture.cells import CELL


def watched_cells(format: VideoFormat, settings: DetectorSettings) -> NDArray[np.bool_]:
    """The cells wholly inside the region that touch no mask; failing any, those nearest to it."""
    watched = np.zeros((format.height // CELL, format.width // CELL), np.bool_)
    for strict in (True, False):
        watched[_cells(settings.region, format, whole=strict)] = True
        for mask in settings.masks:
            watched[_cells(mask, format, whole=not strict)] = False
        if watched.any():
            return watched
    # All that is left lies in the partial cells at the bottom or right, which are not measured.
    rows, columns = _cells(settings.region, format, whole=False)
    watched[min(rows.stop, len(watched)) - 1, min(columns.stop, watched.shape[1]) - 1] = True
    return watched


def _cells(area: Area, format: VideoFormat, *, whole: bool) -> tuple[slice, slice]:
    """The cells that lie wholly in an area, or those that touch it."""
    first, last = (math.ceil, math.floor) if whole else (math.floor, math.ceil)

    def span(start: float, stop: float, pixels: int) -> slice:
        # Rounded, so that 0.7 of 720 is the edge of cell 63 and not a hair before it.
        return slice(first(round(start * pixels / CELL, 6)), last(round(stop * pixels / CELL, 6)))

    return span(area.top, area.bottom, format.height), span(area.left, area.right, format.width)
