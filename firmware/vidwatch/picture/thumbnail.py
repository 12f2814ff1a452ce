"""Small colour copies of a picture, for people."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Plane
from vidwatch.kernels.compile import any_layout, kernel
from vidwatch.picture.unpack import Picture

SD_LINES = 576
# Red, green and blue from Cb and Cr.
BT601 = np.array([[0, -0.344, 1.772], [1.402, -0.714, 0]], np.float32)
BT709 = np.array([[0, -0.187, 1.856], [1.575, -0.468, 0]], np.float32)


def thumbnail(picture: Picture, width: int) -> NDArray[np.uint8]:
    """RGB, at most `width` pixels wide, by the nearest sample."""
    format = picture.format
    width = min(width, format.width)
    height = max(1, round(format.height * width / format.width))
    samples = np.full((3, height, width), 128, np.uint8)
    for plane, small in zip((picture.luma, picture.cb, picture.cr), samples, strict=True):
        if plane is not None:
            extra_bits = format.depth - 8 if plane.itemsize > 1 else 0
            rows, columns = plane.shape
            _pick(any_layout(plane), rows, columns, extra_bits, small)
    black, luma_gain, chroma_gain = (0, 1.0, 1.0) if format.full_range else (16, 1.164, 1.138)
    matrix = (BT601 if format.height <= SD_LINES else BT709) * chroma_gain
    rgb = np.empty((height, width, 3), np.uint8)
    _colour(samples.reshape(3, -1), black, luma_gain, matrix, rgb.reshape(-1))
    return rgb


@kernel
def _pick(plane: Plane, rows: int, columns: int, extra_bits: int, small: NDArray[np.uint8]) -> None:
    height, width = small.shape
    step = (columns << 16) // width
    for y in range(height):
        row = y * rows // height
        for x in range(width):
            small[y, x] = plane[row, np.uint64(x * step >> 16)] >> (extra_bits & 7)


@kernel
def _colour(
    samples: NDArray[np.uint8],
    black: int,
    gain: float,
    matrix: NDArray[np.float32],
    rgb: NDArray[np.uint8],
) -> None:
    red_cr, green_cb, green_cr, blue_cb = matrix[1, 0], matrix[0, 1], matrix[1, 1], matrix[0, 2]
    for n in range(samples.shape[1]):
        luma = (np.float32(samples[0, n]) - np.float32(black)) * np.float32(gain)
        cb, cr = samples[1, n] - np.float32(128), samples[2, n] - np.float32(128)
        rgb[3 * n] = _clipped(luma + red_cr * cr)
        rgb[3 * n + 1] = _clipped(luma + green_cb * cb + green_cr * cr)
        rgb[3 * n + 2] = _clipped(luma + blue_cb * cb)


@kernel
def _clipped(level: np.float32) -> np.int32:
    return min(max(np.int32(level), np.int32(0)), np.int32(255))
