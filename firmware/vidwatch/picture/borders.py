"""ATIS-0100017 clause 7: how far in from each edge the picture really begins.

Borders are counts of lines or columns, in the order top, left, bottom, right.
"""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import VideoFormat
from vidwatch.region import Region

Borders = NDArray[np.int64]
Means = NDArray[np.float64]

BLACK = 20
DARK = 32  # too near black for us to tell whether a link has blanked it
OVERSCAN_RAMP = 2  # 7.1.1
DISPLAYED_RAMP = 20  # 7.2.1
DISPLAYED_BORDER = 0.04

# Sizes with overscan use 7.1, from these borders inwards. All others use 7.2.
_OVERSCAN_BORDERS = {
    (720, 480): (6, 6, 2, 6),
    (720, 486): (6, 6, 4, 6),
    (720, 576): (6, 16, 6, 16),
    (1280, 720): (6, 16, 6, 16),
    (1920, 1080): (6, 16, 6, 16),
}


# Lines and columns at each edge that may hold no picture, by width and height.
_DEFAULT_BORDERS = {
    (720, 480): (18, 22),
    (720, 486): (18, 22),
    (720, 576): (14, 22),
    (1280, 720): (6, 16),
    (1920, 1080): (6, 16),
}


def has_overscan(width: int, height: int) -> bool:
    return (width, height) in _OVERSCAN_BORDERS


def least_borders(width: int, height: int) -> Borders:
    return np.array(_OVERSCAN_BORDERS.get((width, height), (0, 0, 0, 0)))


def inside(borders: Borders, width: int, height: int) -> Region:
    top, left, bottom, right = (int(border) for border in borders)
    return Region(top, left, height - 1 - bottom, width - 1 - right)


def borders_of(region: Region, width: int, height: int) -> Borders:
    return np.array([region.top, region.left, height - 1 - region.bottom, width - 1 - region.right])


def find_borders(row_means: Means, column_means: Means, least: Borders) -> Borders:
    """The core algorithm on one picture, searching inwards from the `least` borders."""
    overscan = has_overscan(column_means.size, row_means.size)
    inwards = (row_means, column_means, row_means[::-1], column_means[::-1])
    return np.array(
        [_border(means, int(start), overscan) for means, start in zip(inwards, least, strict=True)]
    )


def dark_borders(row_means: Means, column_means: Means, level: float) -> Borders:
    """How many lines or columns at each edge are darker than `level`, up to half the picture."""
    inwards = (row_means, column_means, row_means[::-1], column_means[::-1])
    return np.array([np.cumprod(means[: means.size // 2] < level).sum() for means in inwards])


def _border(means: Means, start: int, overscan: bool) -> int:
    if overscan:
        start, limit = start + 1, means.size // 2
        ramp = np.diff(means, prepend=means[0]) > OVERSCAN_RAMP
    else:
        limit = math.floor(means.size * DISPLAYED_BORDER)
        ramp = np.diff(means, append=means[-1]) > DISPLAYED_RAMP
    valid = np.flatnonzero(~((means < BLACK) | ramp)[start:limit])
    return start + int(valid[0]) if valid.size else max(start, limit)


def default_region(format: VideoFormat) -> Region:
    """The valid region before any calibration (ATIS-0100017 5.1, and J.244 for HD)."""
    border = _DEFAULT_BORDERS.get((format.width, format.height), (0, 0))
    return Region.whole(format.width, format.height).inset(*border)
