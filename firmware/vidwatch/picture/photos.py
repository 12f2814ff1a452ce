"""Takes photos of frames: small ones for clips and the page, and ones at full size."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import PLANES
from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.kernels.compile import any_layout, lean_kernel
from vidwatch.photo import Photo, small_size
from vidwatch.picture.cells import Luma
from vidwatch.picture.unpack import Picture


def small_photo(picture: Picture | Frame, time_s: float) -> Photo:
    width, height = small_size(picture.format)
    return _photo(picture, time_s, (height, width), np.empty)


def full_photo(picture: Picture | Frame, time_s: float) -> Photo:
    return _photo(picture, time_s, (picture.format.height, picture.format.width), PLANES.take)


def _photo(
    picture: Picture | Frame, time_s: float, shape: tuple[int, int], take: Callable[..., Luma]
) -> Photo:
    luma, chroma = take(shape, np.uint8), take((2, shape[0] // 2, shape[1] // 2), np.uint8)
    _fill(luma, picture.luma, picture.format)
    _fill(chroma[0], picture.cb, picture.format)
    _fill(chroma[1], picture.cr, picture.format)
    return Photo(picture.format, time_s, luma, chroma)


def _fill(out: NDArray[np.uint8], plane: Plane | None, format: VideoFormat) -> None:
    if plane is None:
        out.fill(128)
    elif plane.shape == out.shape and plane.itemsize == 1:
        np.copyto(out, plane)
    else:
        rows, columns = plane.shape
        _pick(any_layout(plane), rows, columns, (format.depth - 8) * (plane.itemsize > 1), out)


@lean_kernel
def _pick(plane: Plane, rows: int, columns: int, extra_bits: int, out: NDArray[np.uint8]) -> None:
    """The nearest sample."""
    height, width = out.shape
    step = (columns << 16) // width
    for y in range(height):
        row = y * rows // height
        for x in range(width):
            out[y, x] = plane[row, np.uint64(x * step >> 16)] >> (extra_bits & 7)
