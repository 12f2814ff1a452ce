"""Where an input's video comes from."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator

from vidwatch.config.schema import TRUTHS
from vidwatch.config.section import Section
from vidwatch.config.sound import SoundSettings
from vidwatch.errors import InputError
from vidwatch.frame import Scan, VideoFormat
from vidwatch.stream_url import EXAMPLES, StreamUrl, check_passphrase, stream_url

KINDS = ("device", "hdmi", "file", "pattern", "camera", "stream")
ONLY_FOR = {
    "loop": ("file",),
    "seed": ("pattern",),
    "mode": ("device", "camera"),
    "connector": ("device",),
    "pixel_format": ("device",),
    "lanes": ("device", "hdmi"),
    "edid": ("device", "hdmi"),
    "keep_edid": ("device", "hdmi"),
    "buffers": ("device", "hdmi"),
    "service": ("stream",),
    "interface": ("stream",),
    "passphrase": ("stream",),
}
MODE = "a video mode such as 1920x1080p50, 720x576i50 or 1280x720p59.94"

ServiceName = Annotated[str, Field(max_length=255, pattern=r"[^\s\d+-]")]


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
    stream: SecretStr | None = Field(None, description=f"a URL such as {EXAMPLES}")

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
    buffers: Literal["heap", "mapped", "copied"] | None = Field(
        None, description="heap, mapped or copied"
    )
    service: Annotated[int, Field(ge=1, le=65535)] | ServiceName | None = Field(
        None, union_mode="left_to_right", description="a service's number, 1 to 65535, or its name"
    )
    interface: str | None = Field(
        None, pattern=r"^[\w.@-]{1,15}$", description="a network interface such as eth1"
    )
    passphrase: SecretStr | None = Field(None, description="10 to 79 characters, in quotes")
    audio: SoundSettings | None = Field(
        None, description="true, or keys such as {channels: [3, 4]}"
    )
    range: Literal["limited", "full"] | None = Field(None, description="limited or full")
    scan: Literal["progressive", "top_first", "bottom_first"] | None = Field(
        None, description="progressive, top_first or bottom_first"
    )

    @field_validator("audio", mode="before")
    @classmethod
    def _may_be_a_switch(cls, value: object) -> object:
        if isinstance(value, str):
            value = TRUTHS.get(value.lower(), value)
        return ({} if value else None) if isinstance(value, bool) else value

    @field_validator("pattern", "mode")
    @classmethod
    def _is_a_mode(cls, text: str | None) -> str | None:
        if text is not None:
            video_mode(text)
        return text

    @field_validator("stream", "passphrase")
    @classmethod
    def _is_usable(cls, secret: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if secret is not None:
            check = stream_url if info.field_name == "stream" else check_passphrase
            check(secret.get_secret_value())
        return secret

    @model_validator(mode="after")
    def _is_one_source(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"expected exactly one of {', '.join(KINDS)}")
        for key, kinds in ONLY_FOR.items():
            if getattr(self, key) != SourceSettings.model_fields[key].default and (
                self.kind not in kinds
            ):
                raise ValueError(f"{key} goes with {' or '.join(kinds)}, not with {self.kind}")
        if self.audio and self.audio.track and self.kind not in ("file", "stream"):
            raise ValueError(f"audio's track goes with file or stream, not with {self.kind}")
        if self.audio and not self.audio.device and self.kind == "camera":
            raise ValueError('a camera has no sound; name a card, as in audio: {device: "hw:0"}')
        if self.edid and self.keep_edid:
            raise ValueError("expected edid or keep_edid, not both")
        if (url := self.url) and url.scheme == "srt" and self.interface:
            raise ValueError("interface goes with udp:// or rtp://, not with srt://")
        if url and url.scheme != "srt" and self.passphrase:
            raise ValueError(f"passphrase goes with srt://, not with {url.scheme}://")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def summary(self) -> str:
        service = "" if self.service is None else f", service {self.service}"
        return f"{self.kind} {self.url or getattr(self, self.kind)}{service}"

    @property
    def url(self) -> StreamUrl | None:
        if self.stream is None:
            return None
        url = stream_url(self.stream.get_secret_value())
        return (
            replace(url, passphrase=self.passphrase.get_secret_value()) if self.passphrase else url
        )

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
