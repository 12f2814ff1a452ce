"""TI2, TI10 and Ymean, by which two ends are aligned (ATIS-0100017 5.2)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Scan, VideoFormat
from vidwatch.kernels.compile import lean_kernel, no_plane
from vidwatch.kernels.vectors import (
    LANES,
    cast,
    load,
    pair_sums,
    prefetch,
    squared_gaps,
    total,
    zeros,
)
from vidwatch.picture.cells import Luma
from vidwatch.picture.unpack import TI10_LAG, Picture
from vidwatch.region import Region

TI2, TI10, YMEAN = range(3)


class MotionTask(NamedTuple):
    luma: Luma
    previous: Luma
    fifth: Luma
    ends: tuple[int, ...]  # of the rows, and of the columns
    # For the even and the odd rows: the squared differences from those two, and the luma's sum.
    fields: NDArray[np.int64]


NO_MOTION = MotionTask(no_plane(), no_plane(), no_plane(), (0,) * 4, np.zeros((2, 3), np.int64))


class MotionMeter:
    def __init__(self, format: VideoFormat, region: Region) -> None:
        if not format.whole.contains(region):
            raise ValueError(f"{region} is not inside a picture of {format}")
        self._shape = format.height, format.width
        self._ends = region.top, region.bottom + 1, region.left, region.right + 1
        self._fields = np.zeros((2, 3), np.int64)

    def task(self, picture: Picture) -> MotionTask:
        """Its luma need not have been filled yet. It stands in for a frame that never came."""
        luma, past = picture.luma, picture.past
        if luma.shape != self._shape:
            raise ValueError(f"need a picture of {self._shape}: {luma.shape}")
        fifth = past[TI10_LAG - 1] if len(past) >= TI10_LAG else luma
        return MotionTask(luma, past[0] if past else luma, fifth, self._ends, self._fields)

    def features(self, picture: Picture) -> NDArray[np.float64]:
        """Once its task is done: the three of each field in order of time, or of the frame.

        One that needs a frame which never came is NaN.
        """
        (top, stop, left, end), scan = self._ends, picture.format.scan
        features = np.empty((1 if scan is Scan.PROGRESSIVE else 2, 3))
        odd_first = scan is Scan.BOTTOM_FIRST
        _features(self._fields, top, stop, end - left, odd_first, len(picture.past), features)
        return features


@lean_kernel
def sum_motion(task: MotionTask, first_row: int, stop_row: int) -> None:
    """The rows must be taken in order, from 0."""
    luma, previous, fifth, (top, stop, left, end), fields = task
    if first_row == 0:
        fields[:] = 0
    rest = end - (end - left) % LANES
    for y in range(max(top, first_row), min(stop, stop_row)):
        nears = fars = pair_sums(zeros(np.int32))
        levels = zeros(np.uint16)  # the widest row just fits
        for x in range(left, rest, LANES):
            prefetch(fifth, (y + 2, x))
            now = load(luma, (y, x))
            nears += squared_gaps(now, load(previous, (y, x)))
            fars += squared_gaps(now, load(fifth, (y, x)))
            levels += cast(now, np.uint16)
        near, far, level = total(nears), total(fars), total(cast(levels, np.int32))
        for x in range(rest, end):
            value = np.int64(luma[y, x])
            step, stride = value - previous[y, x], value - fifth[y, x]
            near, far, level = near + step * step, far + stride * stride, level + value
        fields[y & 1, 0] += near
        fields[y & 1, 1] += far
        fields[y & 1, 2] += level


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
