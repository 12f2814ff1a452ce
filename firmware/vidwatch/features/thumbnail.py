"""Small colour copies of a picture, for people."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.picture import Picture
from vidwatch.frame import Plane

SD_LINES = 576
# Red, green and blue from Cb and Cr.
BT601 = np.array([[0, -0.344, 1.772], [1.402, -0.714, 0]], np.float32)
BT709 = np.array([[0, -0.187, 1.856], [1.575, -0.468, 0]], np.float32)


def thumbnail(picture: Picture, width: int) -> NDArray[np.uint8]:
    """RGB, at most `width` pixels wide, by the nearest sample."""
    format = picture.format
    width = min(width, format.width)
    height = max(1, round(format.height * width / format.width))

    def shrunk(plane: Plane) -> NDArray[np.float32]:
        rows = np.arange(height) * plane.shape[0] // height
        columns = np.arange(width) * plane.shape[1] // width
        return plane[rows].take(columns, axis=1).astype(np.float32)

    black, luma_gain, chroma_gain = (0, 1.0, 1.0) if format.full_range else (16, 1.164, 1.138)
    rgb = np.empty((3, height, width), np.float32)
    rgb[:] = (shrunk(picture.luma) - black) * luma_gain
    if picture.cb is not None and picture.cr is not None:
        matrix = (BT601 if format.height <= SD_LINES else BT709) * chroma_gain
        for plane, weights in zip((picture.cb, picture.cr), matrix, strict=True):
            scale = 2 ** (format.depth - 8) if plane.itemsize > 1 else 1
            rgb += (shrunk(plane) / scale - 128) * weights[:, None, None]
    return np.ascontiguousarray(rgb.clip(0, 255, out=rgb).astype(np.uint8).transpose(1, 2, 0))
