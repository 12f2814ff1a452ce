"""The sizes of planes, and changing a frame's chroma layout."""

from typing import Any

import numpy as np

from vidwatch.frame import Frame, Plane

Subsampling = tuple[int, int]  # luma rows and columns to one chroma sample
Planes = tuple[Plane, Plane | None, Plane | None]


def sample_type(depth: int) -> np.dtype[Any]:
    return np.dtype(np.uint8 if depth == 8 else np.uint16)


def chroma_shape(luma_shape: tuple[int, ...], subsampling: Subsampling) -> tuple[int, int]:
    return -(-luma_shape[0] // subsampling[0]), -(-luma_shape[1] // subsampling[1])


def subsampling_of(frame: Frame) -> Subsampling | None:
    if frame.cb is None:
        return None
    rows, columns = (round(a / b) for a, b in zip(frame.luma.shape, frame.cb.shape, strict=True))
    return rows, columns


def chroma_as(frame: Frame, subsampling: Subsampling) -> tuple[Plane, Plane]:
    """Cb and Cr in this layout, by picking the nearest samples; grey for a monochrome frame."""
    shape = chroma_shape(frame.luma.shape, subsampling)
    if frame.cb is None or frame.cr is None:
        grey = np.full(shape, 1 << (frame.format.depth - 1), frame.luma.dtype)
        return grey, grey
    if frame.cb.shape == shape:
        return frame.cb, frame.cr
    rows, columns = (
        np.arange(wanted) * held // wanted
        for wanted, held in zip(shape, frame.cb.shape, strict=True)
    )
    return frame.cb[rows][:, columns], frame.cr[rows][:, columns]
