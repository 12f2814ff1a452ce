"""How the pictures of two formats answer to each other in time."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from vidwatch.frame import VideoFormat
from vidwatch.kernels.compile import portable
from vidwatch.kernels.records import Records
from vidwatch.timeline import nearest_frame, source_position

RATE_TOLERANCE = 0.005  # 59.94 against 60 is a drift, which is followed
MOST_RATIO = 6  # of two frame rates; no converter goes further


class ScanTiming:
    """A record of a ScanConversion."""

    sent: int  # so many source frames
    per: int  # to so many received ones
    fps: float  # received
    sent_fps: float
    is_interlaced: bool  # what is received
    was_interlaced: bool
    was_full_range: bool
    frame_for_frame: bool
    is_even: bool
    by_first_field: bool
    shows_fields: bool
    has_psnr: bool


# Marked here, since the commands that need no numba import the timeline too.
portable(source_position)
portable(nearest_frame)


@portable
def position(timing: ScanTiming, offset: float, received: int) -> float:
    return source_position(timing.sent, timing.per, offset, received)


@portable
def due_frame(timing: ScanTiming, offset: float, received: int) -> int:
    return nearest_frame(position(timing, offset, received))


@dataclass(frozen=True)
class ScanConversion:
    sent: VideoFormat
    received: VideoFormat
    rate: Fraction  # source frames to a received one

    @classmethod
    def between(cls, sent: VideoFormat, received: VideoFormat) -> "ScanConversion | None":
        """None if the two cannot be compared."""
        rate = sent.rate / received.rate
        if not 1 / MOST_RATIO <= rate <= MOST_RATIO:
            return None
        whole = Fraction(round(rate)) if rate >= 1 else Fraction(1, round(1 / rate))
        return cls(sent, received, whole if abs(rate / whole - 1) <= RATE_TOLERANCE else rate)

    @cached_property
    def ratio(self) -> tuple[int, int]:
        """`rate` as two whole numbers, which are many times quicker."""
        return self.rate.as_integer_ratio()

    @cached_property
    def frame_for_frame(self) -> bool:
        return self.rate == 1

    @cached_property
    def is_even(self) -> bool:
        """Whether every received frame falls on a source picture, so that none is blended."""
        pictures = self.rate * (1 + self.sent.interlaced)
        return pictures.denominator == 1 or (self.rate.numerator == 1 and not self.sent.interlaced)

    @cached_property
    def by_first_field(self) -> bool:
        """Whether a received frame's two fields come from different source frames."""
        return self.received.interlaced and not self.frame_for_frame

    @cached_property
    def shows_fields(self) -> bool:
        """Whether a received picture may show one field of a source frame."""
        return self.sent.interlaced and not (self.received.interlaced and self.frame_for_frame)

    @cached_property
    def has_psnr(self) -> bool:
        """Whether the two ends can have the same pixels at the same moments."""
        return self.frame_for_frame or not (self.sent.interlaced or self.received.interlaced)

    def timing(self) -> Records[ScanTiming]:
        records, sent, received = Records(ScanTiming), self.sent, self.received
        timing = records.first
        (timing.sent, timing.per), timing.fps, timing.sent_fps = self.ratio, received.fps, sent.fps
        timing.is_interlaced, timing.was_interlaced = received.interlaced, sent.interlaced
        timing.was_full_range, timing.frame_for_frame = sent.full_range, self.frame_for_frame
        timing.is_even, timing.by_first_field = self.is_even, self.by_first_field
        timing.shows_fields, timing.has_psnr = self.shows_fields, self.has_psnr
        return records

    @cached_property
    def words(self) -> str:
        sent, received = self.sent, self.received
        is_same = (sent.width, sent.height) == (received.width, received.height)
        if is_same and self.frame_for_frame and sent.interlaced == received.interlaced:
            return ""
        is_pulldown = self.rate == Fraction(4, 5) and received.interlaced and not sent.interlaced
        return f"{sent} to {received}" + " by 3:2 pulldown" * is_pulldown
