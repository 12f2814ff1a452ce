"""From a buffer's bytes to planes: as views where the layout allows, else into reused memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from vidwatch.frame import Plane
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api, conversions
from vidwatch_drivers.capture.v4l2.formats import BufferFormat
from vidwatch_drivers.capture.v4l2.mapping import Bytes
from vidwatch_drivers.video.planes import Planes, Subsampling, chroma_shape

Unpack = Callable[[], Planes | None]


@dataclass(frozen=True, slots=True)
class Layout:
    depth: int
    unpacker: Callable[["Memory"], Unpack]
    only_views: bool = False  # it neither changes the memory nor has any of its own


class Memory:
    """One buffer, or else our copy. A layout claims its planes in order; sizes are checked."""

    def __init__(self, format: BufferFormat, data: list[Bytes] | None = None) -> None:
        self.format = format
        self.data = data or [np.zeros(size, np.uint8) for size in format.sizes]
        self.used = [0] * len(self.data)
        self._needed = [0] * len(self.data)
        self._claims = 0

    def claim(self, rows: int, row_bytes: int, stride_ratio: float = 1) -> Bytes:
        """The next plane. In shared memory, its stride is the first one's times the ratio."""
        index = self._claims if len(self.data) > 1 else 0
        self._claims += 1
        if index < len(self.data):
            stride = int(self.format.strides[index] * (1 if index else stride_ratio)) or row_bytes
            start = self._needed[index]
            self._needed[index] += rows * stride
            if row_bytes <= stride and self._needed[index] <= len(self.data[index]):
                plane = self.data[index][start : self._needed[index]]
                return plane.reshape(rows, stride)[:, :row_bytes]
        raise NoSignal(f"the driver's buffers are too small for its own {self.format.code} format")

    @property
    def is_whole(self) -> bool:
        return all(used >= needed for used, needed in zip(self.used, self._needed, strict=False))


def _split_422(rows: Plane, order: str, width: int) -> Planes:
    luma = rows[:, order.index("Y") :: 2][:, :width]
    return luma, rows[:, order.index("U") :: 4], rows[:, order.index("V") :: 4]


def _samples(memory: Memory, depth: int, rows: int, columns: int, ratio: float = 1) -> Plane:
    if depth == 8:
        return memory.claim(rows, columns, ratio)
    return memory.claim(rows, 2 * columns, ratio).view(np.uint16)


def _lowered(planes: Planes, depth: int, *words: Plane) -> Unpack:
    """These layouts keep a deep sample in the high bits of its word."""

    def unpack() -> Planes:
        for plane in words if depth > 8 else ():
            np.right_shift(plane, 16 - depth, out=plane)
        return planes

    return unpack


def _packed(order: str, depth: int = 8) -> Layout:
    def unpacker(memory: Memory) -> Unpack:
        width = memory.format.width
        rows = _samples(memory, depth, memory.format.height, 2 * (width + width % 2))
        return _lowered(_split_422(rows, order, width), depth, rows)

    return Layout(depth, unpacker, only_views=depth == 8)


def _semi_planar(subsampling: Subsampling, order: str = "UV", depth: int = 8) -> Layout:
    def unpacker(memory: Memory) -> Unpack:
        luma = _samples(memory, depth, memory.format.height, memory.format.width)
        rows, columns = chroma_shape(luma.shape, subsampling)
        pairs = _samples(memory, depth, rows, 2 * columns, 2 / subsampling[1])
        cb, cr = pairs[:, order.index("U") :: 2], pairs[:, order.index("V") :: 2]
        return _lowered((luma, cb, cr), depth, luma, pairs)

    return Layout(depth, unpacker, only_views=depth == 8)


def _planar(subsampling: Subsampling, order: str = "UV") -> Layout:
    def unpacker(memory: Memory) -> Unpack:
        luma = memory.claim(memory.format.height, memory.format.width)
        shape = chroma_shape(luma.shape, subsampling)
        chroma = {name: memory.claim(*shape, 1 / subsampling[1]) for name in order}
        return lambda: (luma, chroma["U"], chroma["V"])

    return Layout(8, unpacker, only_views=True)


def _grey(depth: int, memory: Memory) -> Unpack:
    luma = _samples(memory, depth, memory.format.height, memory.format.width)
    return lambda: (luma, None, None)


def _v210(memory: Memory) -> Unpack:
    """SDI's own order, Cb Y Cr Y, at three samples to a 32-bit word."""
    width, height = memory.format.width, memory.format.height
    samples = 2 * (width + width % 2)
    words = memory.claim(height, 4 * -(-samples // 3)).view(np.uint32)
    unpacked = np.empty((height, 3 * words.shape[1]), np.uint16)
    planes = _split_422(unpacked[:, :samples], "UYVY", width)

    def unpack() -> Planes:
        conversions.split_words(words, unpacked)
        return planes

    unpack()  # compile now, before frames are waiting
    return unpack


def _rgb(order: str) -> Layout:
    def unpacker(memory: Memory) -> Unpack:
        format = memory.format
        pixels = memory.claim(format.height, len(order) * format.width)
        convert = conversions.RgbToYuv(
            pixels, order, limited=format.quantization == api.QUANTIZATION_LIM_RANGE
        )
        convert()  # compile now, before frames are waiting
        return convert

    return Layout(8, unpacker)


def _jpeg(memory: Memory) -> Unpack:
    try:
        from vidwatch_drivers.capture.v4l2.jpeg import JpegDecoder
    except ImportError:
        raise NoSignal("MJPEG needs PyAV; install vidwatch with its [video] extra") from None
    decoder = JpegDecoder(memory.format.width, memory.format.height)
    return lambda: decoder.decode(memory.data[0][: memory.used[0]])


_RGB_ORDERS = {"RGB3": "RGB", "BGR3": "BGR", "XR24": "BGRX", "AR24": "BGRX", "BGR4": "BGRX"}
_RGB_ORDERS |= {"XB24": "RGBX", "AB24": "RGBX", "BX24": "XRGB", "BA24": "XRGB", "RGB4": "XRGB"}
_GREY_DEPTHS = {"GREY": 8, "Y10": 10, "Y12": 12}
JPEG_CODES = ("MJPG", "JPEG")

# By V4L2 code, best first: the cheapest of those that leave luma as it was sent.
LAYOUTS: dict[str, Layout] = {
    **{order: _packed(order) for order in ("UYVY", "YUYV", "YVYU", "VYUY")},
    **dict.fromkeys(("NV16", "NM16"), _semi_planar((1, 2))),
    **dict.fromkeys(("NV61", "NM61"), _semi_planar((1, 2), "VU")),
    **dict.fromkeys(("422P", "YM16"), _planar((1, 2))),
    **dict.fromkeys(("NV12", "NM12"), _semi_planar((2, 2))),
    **dict.fromkeys(("NV21", "NM21"), _semi_planar((2, 2), "VU")),
    **dict.fromkeys(("YU12", "YM12"), _planar((2, 2))),
    **dict.fromkeys(("YV12", "YM21"), _planar((2, 2), "VU")),
    "NV24": _semi_planar((1, 1)),
    "NV42": _semi_planar((1, 1), "VU"),
    "YM24": _planar((1, 1)),
    **dict.fromkeys(("v210", "V210"), Layout(10, _v210)),
    "Y210": _packed("YUYV", 10),
    "Y212": _packed("YUYV", 12),
    "P210": _semi_planar((1, 2), depth=10),
    "P010": _semi_planar((2, 2), depth=10),
    **{code: _rgb(order) for code, order in _RGB_ORDERS.items()},
    **dict.fromkeys(JPEG_CODES, Layout(8, _jpeg)),
    **{
        code: Layout(depth, partial(_grey, depth), only_views=True)
        for code, depth in _GREY_DEPTHS.items()
    },
}


def is_full_range(format: BufferFormat) -> bool:
    if format.code in _RGB_ORDERS:
        return False  # it is converted to limited range
    if format.quantization:
        return format.quantization == api.QUANTIZATION_FULL_RANGE
    if format.code in _GREY_DEPTHS:
        return True  # as the kernel's own pattern generator has it
    return format.code in JPEG_CODES or format.colorspace == api.COLORSPACE_JPEG
