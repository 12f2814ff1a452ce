"""The frame type that drivers hand to the engine."""

import enum
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import InputError
from vidwatch.region import Region
from vidwatch.value import value

MIN_SIDE = 16
MAX_WIDTH = 4096
MAX_HEIGHT = 2304
MAX_RATE = 120

Plane = NDArray[np.unsignedinteger[Any]]


class Scan(enum.IntEnum):
    PROGRESSIVE = 0
    TOP_FIRST = 1
    BOTTOM_FIRST = 2


@dataclass(frozen=True, slots=True)
class VideoFormat:
    """`rate` is frames, not fields, a second. A format past the limits cannot be made."""

    width: int
    height: int
    rate: Fraction
    depth: int = 8
    full_range: bool = False
    scan: Scan = Scan.PROGRESSIVE
    fps: float = field(init=False, repr=False, compare=False)  # read many times a frame

    def __post_init__(self) -> None:
        if not (MIN_SIDE <= self.width <= MAX_WIDTH and MIN_SIDE <= self.height <= MAX_HEIGHT):
            raise InputError(
                f"the picture is {self.width}x{self.height}; "
                f"the limits are {MIN_SIDE}x{MIN_SIDE} and {MAX_WIDTH}x{MAX_HEIGHT}"
            )
        if not 1 <= self.rate <= MAX_RATE:
            raise InputError(
                f"the video has {float(self.rate):g} frames a second; "
                f"the limits are 1 and {MAX_RATE}"
            )
        if not 8 <= self.depth <= 12:
            raise InputError(f"the video has {self.depth} bits a sample; the limits are 8 and 12")
        object.__setattr__(self, "fps", float(self.rate))

    @property
    def whole(self) -> Region:
        return Region.whole(self.width, self.height)

    @property
    def interlaced(self) -> bool:
        return self.scan is not Scan.PROGRESSIVE

    def __eq__(self, other: object) -> bool:
        """Quick for the same object, which is what frame after frame has."""
        return self is other or (isinstance(other, VideoFormat) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[int, ...]:
        rate = self.rate.as_integer_ratio()
        return self.width, self.height, *rate, self.depth, self.full_range, self.scan

    def __str__(self) -> str:
        """As engineers write it, with the field rate if interlaced: 1920x1080p50, 720x576i50."""
        scan, pictures = ("i", 2 * self.fps) if self.interlaced else ("p", self.fps)
        return f"{self.width}x{self.height}{scan}{round(pictures, 2):g}"


@value
class Frame:
    """One picture, with both fields woven together if it is interlaced.

    The planes are 2-D views with any strides, so packed and padded layouts need no copy. They are
    uint8 at 8 bits, else uint16 with the value in the low bits, and stay valid only until the
    source is read again. Chroma has its own size, and is None for a monochrome picture.
    """

    format: VideoFormat
    luma: Plane
    cb: Plane | None
    cr: Plane | None
    number: int  # only rises; a gap is frames that this box lost
    time_s: float  # capture time on the monotonic clock, or position in a file read offline
    timecode: str | None = None  # HH:MM:SS:FF, with ; before FF for drop-frame
    pts_s: float | None = None  # its presentation time, if the video carries one
    # It does not follow on from the frame before: the input reopened, or its timestamps jumped.
    discontinuity: bool = False
    # Packets of this picture were lost, or the decoder found errors in it or in a picture that it
    # is predicted from. What this box itself lost never sets it.
    damaged: bool = False
    missing_s: float = 0.0  # in a recording, the length of a gap in the timestamps just before it
    timed_on_arrival: bool = False  # as from a pipe, so a gap in `time_s` may be only jitter
    late_s: float = 0.0  # by how much after `time_s` a pipe brought it, if that is a steady clock's
    decode_s: float = 0.0  # what a live stream's decoding took, which counts in the frame budget
    held: int = 0  # where a recording's rate varies, how often a player repeats the frame before

    def relabelled(self, format: VideoFormat, number: int, time_s: float) -> "Frame":
        """The same pixels. It is several times quicker than `dataclasses.replace`."""
        marks = self.timecode, self.pts_s, self.discontinuity, self.damaged, self.missing_s
        more = self.timed_on_arrival, self.late_s, self.decode_s, self.held
        return Frame(format, self.luma, self.cb, self.cr, number, time_s, *(marks + more))
