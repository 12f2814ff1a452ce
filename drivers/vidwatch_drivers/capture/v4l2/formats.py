"""Agreeing a pixel format, size and rate with a driver, which may grant something else."""

from dataclasses import dataclass, replace
from fractions import Fraction

from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.node import Node, is_multiplanar
from vidwatch_drivers.capture.v4l2.structs import (
    v4l2_fmtdesc,
    v4l2_format,
    v4l2_fract,
    v4l2_frmivalenum,
    v4l2_streamparm,
)
from vidwatch_drivers.video.rates import tidy_rate

FASTEST_UNASKED = Fraction(60)


@dataclass(frozen=True, slots=True)
class BufferFormat:
    """What one buffer holds. With alternating fields, `height` is a field's."""

    code: str
    width: int
    height: int
    field: int = api.FIELD_ANY
    colorspace: int = 0
    quantization: int = 0
    strides: tuple[int, ...] = ()  # bytes a row, for each plane that has its own memory
    sizes: tuple[int, ...] = ()


def current_format(node: Node, buffer_type: int) -> BufferFormat:
    return _granted(node.call(api.VIDIOC_G_FMT, v4l2_format(type=buffer_type)))


def set_format(node: Node, buffer_type: int, wanted: BufferFormat) -> BufferFormat:
    format = v4l2_format(type=buffer_type)
    if is_multiplanar(buffer_type):
        pixels = format.fmt.pix_mp
        pixels.num_planes = 1  # the driver puts this right
    else:
        pixels = format.fmt.pix
        pixels.priv = api.PIX_FMT_PRIV_MAGIC  # or the quantization is ignored
    pixels.width, pixels.height, pixels.field = wanted.width, wanted.height, wanted.field
    pixels.pixelformat = api.fourcc(wanted.code)
    pixels.colorspace, pixels.quantization = wanted.colorspace, wanted.quantization
    return _granted(node.call(api.VIDIOC_S_FMT, format))


def _granted(format: v4l2_format) -> BufferFormat:
    pixels = format.fmt.pix_mp if is_multiplanar(format.type) else format.fmt.pix
    planes = pixels.plane_fmt[: pixels.num_planes] if is_multiplanar(format.type) else [pixels]
    return BufferFormat(
        api.fourcc_name(pixels.pixelformat),
        pixels.width,
        pixels.height,
        pixels.field,
        pixels.colorspace,
        pixels.quantization,
        tuple(plane.bytesperline for plane in planes),
        tuple(plane.sizeimage for plane in planes),
    )


def offered_codes(node: Node, buffer_type: int) -> list[str]:
    formats = node.each(api.VIDIOC_ENUM_FMT, lambda i: v4l2_fmtdesc(index=i, type=buffer_type))
    return [api.fourcc_name(format.pixelformat) for format in formats]


def offered_rates(node: Node, code: str, width: int, height: int) -> list[Fraction]:
    """Of a range, only the fastest. None are listed by devices that follow their signal."""
    intervals = node.each(
        api.VIDIOC_ENUM_FRAMEINTERVALS,
        lambda i: v4l2_frmivalenum(
            index=i, pixel_format=api.fourcc(code), width=width, height=height
        ),
    )
    return [rate for interval in intervals if (rate := _rate(interval.discrete))]


def nearest_size(
    node: Node, buffer_type: int, wanted: BufferFormat, codes: list[str]
) -> tuple[int, int]:
    """A grabber lists no rates for a size that it lacks, and takes another with no error."""
    if not codes or any(offered_rates(node, code, wanted.width, wanted.height) for code in codes):
        return wanted.width, wanted.height
    granted = set_format(node, buffer_type, replace(wanted, code=codes[0]))
    return granted.width, granted.height


def best_code(
    node: Node, offered: list[str], usable: list[str], size: tuple[int, int], rate: Fraction | None
) -> tuple[str, Fraction | None]:
    """The first of `usable` that keeps up with `rate`, or else the fastest; and the rate to ask.

    A USB 2 grabber offers raw 1080p too, but at 5 frames a second.
    """
    fastest = {
        code: max(offered_rates(node, code, *size), default=Fraction(0))
        for code in usable
        if code in offered
    }
    if not fastest:
        raise NoSignal(
            f"unsupported mode: {node.path} offers only the pixel formats {', '.join(offered)}"
        )
    target = min(rate or FASTEST_UNASKED, max(fastest.values()))
    code = next(code for code, best in fastest.items() if best >= target * Fraction(99, 100))
    return code, rate or target or None


def agree_rate(node: Node, buffer_type: int, wanted: Fraction | None) -> Fraction | None:
    """The rate that the driver claims, after asking it for `wanted`."""
    if wanted:
        parameters = v4l2_streamparm(type=buffer_type)
        parameters.parm.capture.timeperframe = v4l2_fract(wanted.denominator, wanted.numerator)
        node.ask(api.VIDIOC_S_PARM, parameters)
    claimed = node.ask(api.VIDIOC_G_PARM, v4l2_streamparm(type=buffer_type))
    return _rate(claimed.parm.capture.timeperframe) if claimed else None


def _rate(interval: v4l2_fract) -> Fraction | None:
    if not (interval.numerator and interval.denominator):
        return None
    return tidy_rate(Fraction(interval.denominator, interval.numerator))
