"""TI2, TI10 and Ymean, by which two ends are aligned (ATIS-0100017 5.2)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Scan
from vidwatch.kernels.compile import lean_kernel, no_plane
from vidwatch.kernels.vectors import LANES, load, pair_sums, prefetch, squared_gaps, total, zeros
from vidwatch.picture.unpack import TI10_LAG, Picture
from vidwatch.region import Region

TI2, TI10, YMEAN = range(3)


def motion_features(picture: Picture) -> NDArray[np.float64]:
    """The three features of each field in order of time, or of the frame if it is progressive.

    One that needs a frame which never came is NaN.
    """
    region, known, scan = picture.cells.region, len(picture.past), picture.format.scan
    if region is None:
        raise ValueError("the picture was unpacked without its motion features")
    features = np.empty((1 if scan is Scan.PROGRESSIVE else 2, 3))
    rows = region.top, region.bottom + 1
    _features(picture.cells.fields, *rows, region.width, scan is Scan.BOTTOM_FIRST, known, features)
    return features


@lean_kernel
def _features(
    sums: NDArray[np.int64],
    top: int,
    stop: int,
    width: int,
    odd_first: bool,
    known: int,
    features: NDArray[np.float64],
) -> None:
    for field in range(len(features)):
        near = far = level = pixels = 0
        for parity in range(field ^ odd_first, 2, len(features)):
            near, far = near + sums[parity, 0], far + sums[parity, 1]
            level += sums[parity, 2]
            pixels += width * len(range(top + (top + parity) % 2, stop, 2))
        features[field, TI2] = math.sqrt(near / pixels) if known else math.nan
        features[field, TI10] = math.sqrt(far / pixels) if known >= TI10_LAG else math.nan
        features[field, YMEAN] = level / pixels


class ChangeTask(NamedTuple):
    luma: NDArray[np.uint8]
    earlier: NDArray[np.uint8]
    ends: tuple[int, ...]  # of the rows, and of the columns

    @classmethod
    def of(cls, luma: NDArray[np.uint8], earlier: NDArray[np.uint8], part: Region) -> "ChangeTask":
        """Between two planes of one unpacker."""
        (height, width), stop, end = luma.shape, part.bottom + 1, part.right + 1
        if not (0 <= part.top < stop <= height and 0 <= part.left < end <= width):
            raise ValueError(f"{part} is not inside a plane of {width}x{height}")
        if (earlier.shape, earlier.strides) != (luma.shape, luma.strides) or luma.strides[1] != 1:
            raise ValueError(f"need two planes of one size: {luma.shape}, {earlier.shape}")
        return cls(luma, earlier, (part.top, stop, part.left, end))


NO_CHANGE = ChangeTask(no_plane(), no_plane(), (0, 0, 0, 0))


@lean_kernel
def sum_change(task: ChangeTask, first_row: int, stop_row: int) -> int:
    """The squared differences in these rows."""
    luma, earlier, (top, stop, left, end) = task
    squares, rest = 0, end - (end - left) % LANES
    for y in range(max(top, first_row), min(stop, stop_row)):
        in_row = pair_sums(zeros(np.int32))
        for x in range(left, rest, LANES):
            prefetch(earlier, (y + 2, x))
            in_row += squared_gaps(load(luma, (y, x)), load(earlier, (y, x)))
        squares += total(in_row)
        for x in range(rest, end):
            step = np.int32(luma[y, x]) - earlier[y, x]
            squares += step * step
    return squares
