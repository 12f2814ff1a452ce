"""Between PyAV's frames and ours."""

import contextlib
import re
from fractions import Fraction
from typing import NamedTuple

import av
import av.filter
import numpy as np
from av.video.plane import VideoPlane

from vidwatch.frame import Frame, Plane, Scan, VideoFormat
from vidwatch_drivers.video.planes import (
    SD_LINES,
    Planes,
    Subsampling,
    at_depth,
    chroma_as,
    sample_type,
)

FULL_RANGE, LIMITED_RANGE = 2, 1  # AVColorRange
PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gray)(\d+le)?")
PACKED = {"uyvy422": (1, 0, 2), "yuyv422": (0, 1, 3), "yvyu422": (0, 3, 1)}  # first Y, Cb, Cr
SEMI_PLANAR = {"nv12": (0, 1), "nv16": (0, 1), "nv24": (0, 1), "nv21": (1, 0), "nv42": (1, 0)}
LAYOUT_NAMES = {(2, 2): "420", (1, 2): "422", (1, 1): "444"}


def viewable(picture: av.VideoFrame) -> av.VideoFrame:
    """The picture itself if its samples can be viewed where they lie; else it as planar YUV."""
    layout = picture.format
    if layout.name in PACKED or layout.name in SEMI_PLANAR or PLANAR.fullmatch(layout.name):
        return picture
    bits = max(component.bits for component in layout.components)
    if layout.is_rgb or layout.has_palette:
        return picture.reformat(
            format="yuv444p" if bits <= 8 else "yuv444p10le",
            dst_colorspace="ITU709" if picture.height > SD_LINES else "ITU601",
            dst_color_range="MPEG",
        )
    return picture.reformat(format="yuv444p" if bits <= 8 else f"yuv444p{bits}le")


def depth_of(picture: av.VideoFrame) -> int:
    return picture.format.components[0].bits


def is_full_range(picture: av.VideoFrame) -> bool:
    return picture.color_range == FULL_RANGE or picture.format.name.startswith("yuvj")


def planes_of(picture: av.VideoFrame, depth: int) -> Planes:
    """Views into a `viewable` picture, which they keep alive."""
    name, planes = picture.format.name, picture.planes
    if name in PACKED:
        y, cb, cr = PACKED[name]
        rows = _view(planes[0], 4 * -(-picture.width // 2), depth)
        return rows[:, y::2][:, : picture.width], rows[:, cb::4], rows[:, cr::4]
    luma = _view(planes[0], picture.width, depth)
    if name in SEMI_PLANAR:
        cb, cr = SEMI_PLANAR[name]
        rows = _view(planes[1], 2 * planes[1].width, depth)
        return luma, rows[:, cb::2], rows[:, cr::2]
    if len(planes) < 3:
        return luma, None, None
    return luma, _view(planes[1], planes[1].width, depth), _view(planes[2], planes[2].width, depth)


def _view(plane: VideoPlane, columns: int, depth: int) -> Plane:
    dtype = sample_type(depth)
    return np.ndarray(
        (plane.height, columns), dtype, memoryview(plane), strides=(plane.line_size, dtype.itemsize)
    )


class FieldOrder:
    """PyAV does not show this flag, but a filter can read it, from pictures of one layout."""

    def __init__(self) -> None:
        self._graph: av.filter.Graph | None = None

    def is_top_first(self, picture: av.VideoFrame) -> bool:
        # The filter hands back views of the fields, and keeps the second until the next picture.
        self._graph = self._graph or _graph(picture, "crop=8:8:0:0", "separatefields")
        self._graph.vpush(picture)
        start = None
        with contextlib.suppress(av.BlockingIOError):
            while True:
                start = self._graph.vpull().planes[0].buffer_ptr
        return start != picture.planes[0].buffer_ptr + picture.planes[0].line_size


def _graph(template: av.VideoFrame, *filters: str) -> av.filter.Graph:
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        width=template.width,
        height=template.height,
        format=template.format,
        time_base=template.time_base or Fraction(1, 25),
    )
    steps = (graph.add(*each.split("=", 1)) for each in filters)
    graph.link_nodes(source, *steps, graph.add("buffersink")).configure()
    return graph


class Turn(NamedTuple):
    """A display matrix that keeps the sides upright: a quarter or a half turn, or a mirror."""

    swaps_sides: bool = False
    across: int = 1  # -1 to reverse the columns, after any swap
    down: int = 1

    def applied_to(self, planes: Planes) -> Planes:
        luma, cb, cr = planes
        if cb is None or cr is None:
            return self._turned(luma), None, None
        return self._turned(luma), self._turned(cb), self._turned(cr)

    def _turned(self, plane: Plane) -> Plane:
        plane = plane.T if self.swaps_sides else plane
        return np.ascontiguousarray(plane[:: self.down, :: self.across])


UPRIGHT = Turn()


def turn_of(picture: av.VideoFrame) -> Turn:
    matrix = picture.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return UPRIGHT
    # The sample at (x, y) is shown at (ax + cy, bx + dy): ISO/IEC 14496-12, 6.2.2.
    a, b, _, c, d = np.frombuffer(matrix, np.int32, 5).tolist()
    swaps_sides = abs(b) > abs(a)
    across, down = (c, b) if swaps_sides else (a, d)
    return Turn(swaps_sides, -1 if across < 0 else 1, -1 if down < 0 else 1)


class EncoderFeed:
    """Turns frames of `format` into an encoder's pictures, with an odd size's edge repeated."""

    def __init__(self, format: VideoFormat, subsampling: Subsampling, depth: int) -> None:
        self._format, self._subsampling, self._depth = format, subsampling, depth
        rows = 4 if format.interlaced else 2
        self._width = format.width + format.width % 2
        self._height = format.height + -format.height % rows
        self._layout = f"yuv{LAYOUT_NAMES[subsampling]}p" + (f"{depth}le" if depth > 8 else "")
        self._field_marker: av.filter.Graph | None = None
        self._count = 0

    def configure(self, encoder: av.VideoCodecContext) -> None:
        encoder.width, encoder.height, encoder.pix_fmt = self._width, self._height, self._layout
        encoder.framerate, encoder.time_base = self._format.rate, 1 / self._format.rate
        encoder.color_range = FULL_RANGE if self._format.full_range else LIMITED_RANGE
        if self._format.interlaced:
            encoder.options["flags"] = "+ildct+ilme"
            encoder.options["field_order"] = "tt" if self._format.scan is Scan.TOP_FIRST else "bb"

    def picture(self, frame: Frame) -> av.VideoFrame:
        picture = av.VideoFrame(self._width, self._height, self._layout)
        planes = (frame.luma, *chroma_as(frame, self._subsampling))
        for target, plane in zip(planes_of(picture, self._depth), planes, strict=True):
            assert target is not None
            rows, columns = plane.shape
            target[:rows, :columns] = at_depth(plane, frame.format.depth, self._depth)
            target[:rows, columns:] = target[:rows, columns - 1 : columns]
            target[rows:] = target[rows - 1]
        picture.pts, picture.time_base = self._count, 1 / self._format.rate
        self._count += 1
        if not self._format.interlaced:
            return picture
        order = "tff" if self._format.scan is Scan.TOP_FIRST else "bff"
        self._field_marker = self._field_marker or _graph(picture, f"setfield={order}")
        self._field_marker.vpush(picture)
        return self._field_marker.vpull()
