"""TI2, TI10 and Ymean, by which two ends are aligned (ATIS-0100017 5.2)."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.features.picture import TI10_LAG, Picture
from vidwatch.features.vectors import (
    LANES,
    cast,
    load,
    pair_sums,
    prefetch,
    squared_gaps,
    total,
    zeros,
)
from vidwatch.frame import Scan
from vidwatch.region import Region

TI2, TI10, YMEAN = range(3)


def motion_features(picture: Picture, region: Region) -> NDArray[np.float64]:
    """The three features of each field in order of time, or of the frame if it is progressive.

    One that needs a frame which never came is NaN.
    """
    format, luma = picture.format, picture.luma
    stop, end = _ends(region, luma)
    last, fifth = picture.earlier(1), picture.earlier(TI10_LAG)
    fields = 2 if format.interlaced else 1
    features = []
    for field in range(fields):
        parity = field ^ (format.scan is Scan.BOTTOM_FIRST)
        top = region.top + (region.top + parity) % fields
        near, far, level = _sum_changes(
            luma,
            luma if last is None else last,
            luma if fifth is None else fifth,
            (top, stop, fields),
            (region.left, end),
        )
        pixels = len(range(top, stop, fields)) * (end - region.left)
        ti2 = math.nan if last is None else math.sqrt(near / pixels)
        ti10 = math.nan if fifth is None else math.sqrt(far / pixels)
        features.append((ti2, ti10, level / pixels))
    return np.array(features)


def mean_square_change(
    luma: NDArray[np.uint8], earlier: NDArray[np.uint8], region: Region
) -> float:
    """Between two planes of one unpacker."""
    stop, end = _ends(region, luma)
    if (earlier.shape, earlier.strides) != (luma.shape, luma.strides):
        raise ValueError(f"need two planes of one size: {luma.shape}, {earlier.shape}")
    return _sum_change(luma, earlier, region.top, stop, region.left, end) / region.area


def _ends(region: Region, luma: NDArray[np.uint8]) -> tuple[int, int]:
    """The row and the column after a region, which must be inside the plane and two rows high."""
    (height, width), stop, end = luma.shape, region.bottom + 1, region.right + 1
    is_inside = 0 <= region.top < region.bottom < height and 0 <= region.left < end <= width
    if not is_inside or luma.strides[1] != 1:
        raise ValueError(f"{region} is not inside a plane of {width}x{height}")
    return stop, end


@kernel
def _sum_change(
    luma: NDArray[np.uint8], earlier: NDArray[np.uint8], top: int, stop: int, left: int, end: int
) -> int:
    squares, rest = 0, end - (end - left) % LANES
    for y in range(top, stop):
        in_row = pair_sums(zeros(np.int32))
        for x in range(left, rest, LANES):
            prefetch(earlier, (y + 2, x))
            in_row += squared_gaps(load(luma, (y, x)), load(earlier, (y, x)))
        squares += total(in_row)
        for x in range(rest, end):
            step = np.int32(luma[y, x]) - earlier[y, x]
            squares += step * step
    return squares


@kernel
def _sum_changes(
    luma: NDArray[np.uint8],
    last: NDArray[np.uint8],
    fifth: NDArray[np.uint8],
    rows: tuple[int, int, int],
    columns: tuple[int, int],
) -> tuple[int, int, int]:
    near = far = level = 0
    left, end = columns
    rest = end - (end - left) % LANES
    for y in range(rows[0], rows[1], rows[2]):
        row_near = row_far = pair_sums(zeros(np.int32))
        row_level = zeros(np.uint16)  # the widest row just fits
        for x in range(left, rest, LANES):
            prefetch(fifth, (y + 2, x))
            now = load(luma, (y, x))
            row_near += squared_gaps(now, load(last, (y, x)))
            row_far += squared_gaps(now, load(fifth, (y, x)))
            row_level += cast(now, np.uint16)
        near, far = near + total(row_near), far + total(row_far)
        level += total(cast(row_level, np.int32))
        for x in range(rest, end):
            value = np.int64(luma[y, x])
            step, stride = value - last[y, x], value - fifth[y, x]
            near, far, level = near + step * step, far + stride * stride, level + value
    return near, far, level
