"""A recording whose size changes, kept at its first size, as a player keeps its window."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch_drivers.video.findings import Findings
from vidwatch_drivers.video.planes import at_depth, chroma_shape, sample_type, subsampling_of


def kept_at(format: VideoFormat, frames: Iterable[Frame], findings: Findings) -> Iterator[Frame]:
    """A frame of another rate or range is left as it is."""
    for frame in frames:
        new = frame.format
        if new == format or (new.rate, new.full_range) != (format.rate, format.full_range):
            yield frame
            continue
        change = f"it changes to {new} at frame {frame.number}, and is measured as {format}"
        findings.notes.setdefault("size", change)
        yield _scaled(frame, format)


def _scaled(frame: Frame, format: VideoFormat) -> Frame:
    def scaled(plane: Plane, shape: tuple[int, int]) -> Plane:
        result = np.empty(shape, sample_type(format.depth))
        fields = 2 if frame.format.interlaced else 1
        for field in range(fields):
            target, depth = result[field::fields], frame.format.depth
            resized = _resized(plane[field::fields], *target.shape)
            target[:] = at_depth(np.minimum(resized, (1 << depth) - 1), depth, format.depth)
        return result

    size, subsampling = (format.height, format.width), subsampling_of(frame)
    cb, cr = (
        None if plane is None or not subsampling else scaled(plane, chroma_shape(size, subsampling))
        for plane in (frame.cb, frame.cr)
    )
    return replace(frame, format=format, luma=scaled(frame.luma, size), cb=cb, cr=cr)


def _resized(plane: Plane, height: int, width: int) -> Plane:
    import av  # only a coded file can change its size

    layout = "gray" if plane.itemsize == 1 else "gray16le"
    picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(plane), layout)
    return cast(Plane, picture.reformat(width, height, interpolation="BICUBIC").to_ndarray())
