"""TI2, TI10 and Ymean, by which two ends are aligned (ATIS-0100017 5.2)."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.features.picture import TI10_LAG, Picture
from vidwatch.frame import Scan
from vidwatch.region import Region

TI2, TI10, YMEAN = range(3)


def motion_features(picture: Picture, region: Region) -> NDArray[np.float64]:
    """The three features of each field in order of time, or of the frame if it is progressive.

    One that needs a frame which never came is NaN.
    """
    format, luma = picture.format, picture.luma
    if region.height < 2 or not Region.whole(format.width, format.height).contains(region):
        raise ValueError(f"{region} is not inside a picture of {format}")
    last, fifth = picture.earlier(1), picture.earlier(TI10_LAG)
    fields = 2 if format.interlaced else 1
    features = np.empty((fields, 3))
    for field in range(fields):
        parity = field ^ (format.scan is Scan.BOTTOM_FIRST)
        top = region.top + (region.top + parity) % fields
        near, far, total = _sum_changes(
            luma,
            luma if last is None else last,
            luma if fifth is None else fifth,
            (top, region.bottom + 1, fields),
            (region.left, region.right + 1),
        )
        pixels = len(range(top, region.bottom + 1, fields)) * region.width
        features[field] = (
            math.nan if last is None else math.sqrt(near / pixels),
            math.nan if fifth is None else math.sqrt(far / pixels),
            total / pixels,
        )
    return features


@kernel
def _sum_changes(
    luma: NDArray[np.uint8],
    last: NDArray[np.uint8],
    fifth: NDArray[np.uint8],
    rows: tuple[int, int, int],
    columns: tuple[int, int],
) -> tuple[int, int, int]:
    near = far = total = 0
    left, end = columns
    for y in range(rows[0], rows[1], rows[2]):
        now, before, long_before = luma[y, left:end], last[y, left:end], fifth[y, left:end]
        row_near = row_far = row_total = np.int32(0)
        for x in range(now.size):
            value = np.int32(now[x])
            step, stride = np.int32(value - before[x]), np.int32(value - long_before[x])
            row_near = np.int32(row_near + step * step)
            row_far = np.int32(row_far + stride * stride)
            row_total = np.int32(row_total + value)
        near, far, total = near + int(row_near), far + int(row_far), total + int(row_total)
    return near, far, total
