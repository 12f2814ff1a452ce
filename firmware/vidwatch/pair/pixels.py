"""The wrap-round shift and the average of J.188 appendix I, on all three planes."""

from dataclasses import replace

import numpy as np

from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.kernels.compile import any_layout, kernel, lean_kernel
from vidwatch.kernels.copying import copy_rows

WHOLE = 256  # the sum of the two weights
ROWS = 4  # copied at a time; so many of 1080p fit the first-level cache


def planes(frame: Frame) -> list[Plane]:
    return [plane for plane in (frame.luma, frame.cb, frame.cr) if plane is not None]


def layout_of(frame: Frame) -> tuple[object, ...]:
    return frame.format.depth, frame.format.full_range, *(plane.shape for plane in planes(frame))


def conformed(frame: Frame, like: Frame) -> Frame:
    """A copy with the other's depth, range and chroma layout. It is slow, as legs seldom differ."""
    out = frame_like(like)
    sources = planes(frame)
    for index, target in enumerate(planes(out)):
        zero, span = _levels(like.format, chroma=index > 0)
        if index >= len(sources):
            target[:] = zero
            continue
        old_zero, old_span = _levels(frame.format, chroma=index > 0)
        table = (np.arange(1 << frame.format.depth) - old_zero) * span / old_span + zero
        table = np.clip(table.round(), 0, (1 << like.format.depth) - 1).astype(target.dtype)
        plane = sources[index]
        for axis, (held, wanted) in enumerate(zip(plane.shape, target.shape, strict=True)):
            if held != wanted:
                plane = plane.take(np.arange(wanted) * held // wanted, axis)
        table.take(plane, mode="clip", out=target)
    return replace(out, number=frame.number, time_s=frame.time_s, timecode=frame.timecode)


def _levels(format: VideoFormat, *, chroma: bool) -> tuple[int, int]:
    """The code of zero, and the codes from end to end."""
    extra = format.depth - 8
    if format.full_range:
        return (128 if chroma else 0) << extra, (256 << extra) - 1
    return (128 << extra, 224 << extra) if chroma else (16 << extra, 219 << extra)


def frame_like(frame: Frame) -> Frame:
    """Contiguous planes of the same layout, to be filled."""
    cb, cr = (None if p is None else np.empty(p.shape, p.dtype) for p in (frame.cb, frame.cr))
    return replace(frame, luma=np.empty(frame.luma.shape, frame.luma.dtype), cb=cb, cr=cr)


def shift_into(frame: Frame, shift: tuple[int, int], out: Frame) -> None:
    """Move the picture right and down, wrapping round (I.2.1). The opposite shift undoes it.

    Subsampled chroma moves by whole samples, so an odd shift leaves it half a sample short.
    The planes of `out` are contiguous.
    """
    (height, width), copies = frame.luma.shape, []
    for plane, target in zip(planes(frame), planes(out), strict=True):
        if (plane.shape, plane.dtype) != (target.shape, target.dtype):
            raise ValueError(f"need planes of one size: {plane.shape}, {target.shape}")
        rows, columns = plane.shape
        x = int(shift[0] / round(width / columns)) % columns
        y = int(shift[1] / round(height / rows)) % rows
        copies.append((any_layout(plane), target, y, x))
        if x:
            target[y:, :x] = plane[: rows - y, columns - x :]
            target[:y, :x] = plane[rows - y :, columns - x :]
    # Always three, or a monochrome picture would need a kernel of its own.
    _copy_planes(tuple(3 * copies)[:3], len(copies))


def average_into(a: Frame, b: Frame, weight_a: float, out: Frame) -> None:
    """All planes are contiguous."""
    share = min(max(round(weight_a * WHOLE), 0), WHOLE)
    for one, two, target in zip(planes(a), planes(b), planes(out), strict=True):
        if not one.shape == two.shape == target.shape:
            raise ValueError(f"need planes of one size: {one.shape}, {two.shape}, {target.shape}")
        narrow = np.uint16 if target.itemsize == 1 else np.uint32
        _mix(one.reshape(-1), two.reshape(-1), np.array([share], narrow), target.reshape(-1))


@lean_kernel
def _copy_planes(copies: tuple[tuple[Plane, Plane, int, int], ...], count: int) -> None:
    """They go down together, so that a packed picture comes from memory only once."""
    height = len(copies[0][0])
    for first in range(0, height, ROWS):
        for n in range(count):
            plane, out, top, left = copies[n]
            rows = len(plane)
            stop = min((first + ROWS) * rows // height, rows)
            copy_rows(plane, first * rows // height, stop, out, top, left)


@kernel
def _mix(a: Plane, b: Plane, share: Plane, out: Plane) -> None:
    """`share` holds one number, in the narrowest type that the sums fit, which is fastest."""
    narrow = share.dtype.type
    mine, other = share[0], narrow(WHOLE - share[0])
    for n in range(out.size):
        total = narrow(narrow(mine * a[n]) + narrow(other * b[n]))
        # Halves go to the even value: always rounding up would brighten the picture.
        even = narrow(narrow(total >> narrow(8)) & narrow(1))
        out[n] = narrow(narrow(total + narrow(127) + even) >> narrow(8))
