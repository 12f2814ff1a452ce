"""What a link does to the picture's place and levels, and so what has to be undone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import Area
from vidwatch.config.monitoring import CalibrationSettings
from vidwatch.frame import VideoFormat
from vidwatch.region import Region

Positions = NDArray[np.floating[Any]]


@dataclass(frozen=True, slots=True)
class Axis:
    """Where a link puts the rows, or the columns. Pixel centres lie at whole numbers."""

    source_size: int
    received_size: int
    scale: float
    shift: float

    def place(self, source: Positions) -> Positions:
        from_centre = source - (self.source_size - 1) / 2
        return from_centre * self.scale + self.shift + (self.received_size - 1) / 2

    def places(self) -> Positions:
        return self.place(np.arange(self.source_size, dtype=float))

    def covered(self) -> tuple[int, int]:
        """The first and last source index that arrives; the last is the lower if none does."""
        first, end = np.searchsorted(self.places(), [-0.5, self.received_size - 0.5])
        return int(first), int(end) - 1


@dataclass(frozen=True, slots=True)
class Correction:
    """Received luma = `gain` x source luma + `offset`, on the 8-bit scale.

    Shifts are those of the picture's centre, right and down, in received pixels, and scales are
    received size over source size. The last three fields concern interlaced video only.
    """

    shift_x: float = 0.0
    shift_y: float = 0.0
    scale_x: float = 1.0
    scale_y: float = 1.0
    gain: float = 1.0
    offset: float = 0.0
    valid_region: Region | None = None  # in the source's pixels
    unblanked: Region | None = None  # all but the edges that the link made black; None if none
    early_field: int | None = None  # parity of the source rows that come a frame before the rest
    delay_step: int = 0  # 1 if the rest come a frame after the one that calibration was shown
    field_swap: int | None = None  # if each field was rescaled apart: 1 if its parity changed, or 0

    @classmethod
    def nominal(
        cls, source: VideoFormat, received: VideoFormat, wider: float = 1, taller: float = 1
    ) -> "Correction":
        """The best guess before calibrating: the picture fills the received one, so many times."""
        scale_y = taller * received.height / source.height
        return cls(
            scale_x=wider * received.width / source.width,
            scale_y=scale_y,
            field_swap=0 if received.interlaced and scale_y != 1 else None,
        )

    @property
    def reframed(self) -> bool:
        return self.early_field is not None

    def rows(self, source: VideoFormat, received: VideoFormat) -> Axis:
        return Axis(source.height, received.height, self.scale_y, self.shift_y)

    def columns(self, source: VideoFormat, received: VideoFormat) -> Axis:
        return Axis(source.width, received.width, self.scale_x, self.shift_x)

    def covered(self, source: VideoFormat, received: VideoFormat) -> Region:
        """The source's pixels that land inside the received picture."""
        top, bottom = self.rows(source, received).covered()
        left, right = self.columns(source, received).covered()
        return Region(top, left, bottom, right)

    def in_source(self, area: Area, source: VideoFormat, received: VideoFormat) -> Region:
        """The source's pixels that land in an area of the received picture."""

        def span(axis: Axis, *shares: float) -> list[int]:
            edges = [share * axis.received_size - 0.5 for share in shares]
            return [int(index) for index in np.searchsorted(axis.places(), edges)]

        top, stop = span(self.rows(source, received), area.top, area.bottom)
        left, end = span(self.columns(source, received), area.left, area.right)
        return Region(top, left, stop - 1, end - 1)

    def scale_error(self, nominal: "Correction") -> float:
        """The share by which the scale is neither 1 nor the nominal one."""
        scales = (self.scale_x, nominal.scale_x), (self.scale_y, nominal.scale_y)
        return max(min(abs(found - 1), abs(found / meant - 1)) for found, meant in scales)

    def errors_past(
        self,
        limits: CalibrationSettings,
        source: VideoFormat,
        received: VideoFormat,
        nominal: "Correction",
    ) -> str:
        """In words, what the link does to the picture beyond the limits."""
        # Ends that state different ranges are meant to differ in level.
        gain = (255 / 219) ** (received.full_range - source.full_range)
        offset = (0 if received.full_range else 16) - gain * (0 if source.full_range else 16)
        checks = {
            f"moved {self.shift_x:.0f} right and {self.shift_y:.0f} down": (
                max(abs(self.shift_x), abs(self.shift_y)) > limits.max_shift
            ),
            f"scaled by {self.scale_x:.3f} and {self.scale_y:.3f}": (
                self.scale_error(nominal) > limits.max_scale_error
            ),
            f"gain {self.gain:.2f}": (
                min(abs(self.gain - 1), abs(self.gain / gain - 1)) > limits.max_gain_error
            ),
            f"offset {self.offset:.0f}": (
                min(abs(self.offset), abs(self.offset - offset)) > limits.max_offset
            ),
        }
        return ", ".join(words for words, is_past in checks.items() if is_past)

    def close_to(self, other: "Correction") -> bool:
        """Whether the two could be measurements of a link that has not changed."""
        return (
            max(abs(self.shift_x - other.shift_x), abs(self.shift_y - other.shift_y)) < 0.75
            and max(abs(self.scale_x - other.scale_x), abs(self.scale_y - other.scale_y)) <= 0.002
            and abs(self.gain - other.gain) <= 0.02
            and abs(self.mid_grey - other.mid_grey) <= 2
            and self.early_field == other.early_field
        )

    @property
    def mid_grey(self) -> float:
        """What level 128 becomes. Unlike the offset, its error does not follow the gain's."""
        return 128 * self.gain + self.offset
