"""Where an input's video comes from."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from vidwatch.config.section import Section
from vidwatch.errors import InputError
from vidwatch.frame import Scan, VideoFormat

KINDS = ("device", "hdmi", "file", "pattern", "camera")
ONLY_FOR = {
    "loop": ("file",),
    "seed": ("pattern",),
    "mode": ("device", "camera"),
    "connector": ("device",),
    "pixel_format": ("device",),
    "lanes": ("device", "hdmi"),
    "edid": ("device", "hdmi"),
    "keep_edid": ("device", "hdmi"),
}
MODE = "a video mode such as 1920x1080p50, 720x576i50 or 1280x720p59.94"


def video_mode(text: str) -> VideoFormat:
    """The format that engineers write like this, with the field rate if interlaced."""
    match = re.fullmatch(r"(\d{1,5})x(\d{1,5})([pi])(\d{1,3}(?:\.\d{1,3})?)", text)
    if not match:
        raise ValueError(f"expected {MODE}")
    rate = Fraction(match[4])
    if abs(rate - (slowed := round(rate) * Fraction(1000, 1001))) < 0.005 < round(rate) - rate:
        rate = slowed
    try:
        if match[3] == "i":
            return VideoFormat(int(match[1]), int(match[2]), rate / 2, scan=Scan.TOP_FIRST)
        return VideoFormat(int(match[1]), int(match[2]), rate)
    except InputError as error:
        raise ValueError(str(error)) from None


class SourceSettings(Section):
    device: Path | None = Field(None, description="a V4L2 capture device such as /dev/video0")
    hdmi: int | None = Field(None, ge=0, description="which TC358743 HDMI bridge, from 0")
    file: Path | None = Field(None, description="a video file, a FIFO, or - for standard input")
    pattern: str | None = Field(None, description=MODE)
    camera: int | None = Field(None, ge=0, description="which camera sensor, from 0")

    loop: bool = Field(False, description="true or false")
    seed: int = Field(0, ge=0, description="a whole number; each gives another programme")
    mode: str | None = Field(None, description=MODE)
    connector: int | None = Field(None, ge=0, le=255, description="the device's input, from 0")
    pixel_format: str | None = Field(
        None, pattern=r"^[0-9A-Za-z]{3,4}$", description="a V4L2 code such as UYVY or MJPG"
    )
    lanes: Literal[2, 4] | None = Field(None, description="the bridge's CSI-2 lanes, 2 or 4")
    edid: Path | None = Field(None, description="a binary EDID file")
    keep_edid: bool = Field(False, description="true or false")
    range: Literal["limited", "full"] | None = Field(None, description="limited or full")
    scan: Literal["progressive", "top_first", "bottom_first"] | None = Field(
        None, description="progressive, top_first or bottom_first"
    )

    @field_validator("pattern", "mode")
    @classmethod
    def _is_a_mode(cls, text: str | None) -> str | None:
        if text is not None:
            video_mode(text)
        return text

    @model_validator(mode="after")
    def _is_one_source(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"expected exactly one of {', '.join(KINDS)}")
        for key, kinds in ONLY_FOR.items():
            if getattr(self, key) != SourceSettings.model_fields[key].default and (
                self.kind not in kinds
            ):
                raise ValueError(f"{key} goes with {' or '.join(kinds)}, not with {self.kind}")
        if self.edid and self.keep_edid:
            raise ValueError("expected edid or keep_edid, not both")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def summary(self) -> str:
        return f"{self.kind} {getattr(self, self.kind)}"

    @property
    def stated_format(self) -> VideoFormat | None:
        """The format, if it is known without opening anything."""
        text = self.pattern or self.mode
        return self.corrected(video_mode(text)) if text else None

    def corrected(self, format: VideoFormat) -> VideoFormat:
        """With what the user knows better than the source does."""
        if self.range:
            format = replace(format, full_range=self.range == "full")
        if self.scan:
            return replace(format, scan=Scan[self.scan.upper()])
        if self.mode and video_mode(self.mode).interlaced and not format.interlaced:
            return replace(format, scan=Scan.TOP_FIRST)  # USB grabbers call woven fields frames
        return format
