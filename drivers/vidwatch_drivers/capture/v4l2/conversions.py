"""Kernels for the layouts that cannot be viewed: RGB and v210.

They are compiled when a device first needs them, and never cached.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch_drivers.capture.v4l2.mapping import Bytes
from vidwatch_drivers.video.planes import SD_LINES, Planes

BT601, BT709 = (0.299, 0.114), (0.2126, 0.0722)  # the weights of red and blue in luma
SHIFT = 15


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    import numba  # half a second that `vidwatch devices` need not wait

    compiled: Callable[..., None] = numba.njit(nogil=True)(function)
    return compiled


def _rows(plane: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Padded rows as one flat array and a stride, which is what lets a kernel be vectorised."""
    stride = plane.strides[0] // plane.itemsize
    length = (len(plane) - 1) * stride + plane.shape[1]
    return np.lib.stride_tricks.as_strided(plane, (length,), (plane.itemsize,)), stride


def split_words(words: NDArray[np.uint32], samples: NDArray[np.uint16]) -> None:
    """Three 10-bit samples from each word, lowest bits first."""
    if samples.shape != (len(words), 3 * words.shape[1]):
        raise ValueError(f"{words.shape} words do not make {samples.shape} samples")
    _word_kernel()(*_rows(words), samples)


@cache
def _word_kernel() -> Callable[..., None]:
    def kernel(words: Any, stride: int, samples: Any) -> None:
        for row in range(len(samples)):
            source, target = words[row * stride :], samples[row]
            for index in range(len(target) // 3):
                word = source[index]
                target[3 * index] = word & 1023
                target[3 * index + 1] = (word >> 10) & 1023
                target[3 * index + 2] = (word >> 20) & 1023

    return _compiled(kernel)


class RgbToYuv:
    """Limited-range 4:4:4 from the rows of `pixels`, by BT.601 for SD and BT.709 above."""

    def __init__(self, pixels: Bytes, order: str, *, limited: bool) -> None:
        red, blue = BT601 if len(pixels) <= SD_LINES else BT709
        luma = np.array([red, 1 - red - blue, blue])
        cb, cr = ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)
        weights = np.array([219 * luma, 224 * cb, 224 * cr]) / (219 if limited else 255)
        offsets = np.array([0 if limited else 16, 128, 128]) + 0.5
        self._terms = np.rint(np.c_[weights, offsets] * (1 << SHIFT)).astype(np.int32)
        self._planes = np.empty((3, len(pixels), pixels.shape[1] // len(order)), np.uint8)
        self._pixels, self._kernel = _rows(pixels), _rgb_kernel(order)

    def __call__(self) -> Planes:
        self._kernel(*self._pixels, self._terms, self._planes)
        return self._planes[0], self._planes[1], self._planes[2]


@cache
def _rgb_kernel(order: str) -> Callable[..., None]:
    step, red, green, blue = len(order), order.index("R"), order.index("G"), order.index("B")

    def kernel(pixels: Any, stride: int, terms: Any, planes: Any) -> None:
        for row in range(planes.shape[1]):
            source = pixels[row * stride :]
            for plane in range(3):
                target = planes[plane, row]
                for_red, for_green, for_blue, offset = terms[plane]
                for column in range(len(target)):
                    total = np.int32(
                        for_red * source[step * column + red]
                        + for_green * source[step * column + green]
                        + for_blue * source[step * column + blue]
                        + offset
                    )
                    level = np.int32(total >> SHIFT)
                    target[column] = min(max(level, np.int32(0)), np.int32(255))

    return _compiled(kernel)
