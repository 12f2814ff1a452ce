"""The sizes of planes, and changing their depth or chroma layout."""

from typing import Any

import numpy as np

from vidwatch.frame import Frame, Plane

SD_LINES = 576  # up to here colours follow BT.601, and above it BT.709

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
    cb, cr = frame.cb, frame.cr
    for axis, (wanted, held) in enumerate(zip(shape, cb.shape, strict=True)):
        if wanted != held:
            picks = np.arange(wanted) * held // wanted
            if axis == 0 and frame.format.interlaced:  # each row from its own field
                picks = np.minimum(picks & ~1 | np.arange(wanted) & 1, held - 1)
            cb, cr = cb.take(picks, axis), cr.take(picks, axis)
    return cb, cr


def at_depth(plane: Plane, depth: int, wanted: int) -> Plane:
    if wanted >= depth:
        return plane if wanted == depth else np.left_shift(plane, wanted - depth, dtype=np.uint16)
    shift = depth - wanted
    rounded: Plane = np.minimum((plane + (1 << (shift - 1))) >> shift, (1 << wanted) - 1)
    return rounded
