"""An input's `audio:` key, which says where its sound is, and a link's, which sets its limits."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from vidwatch.config.section import Section

# The lowest and highest integrated loudness, and the highest true peak.
STANDARD_LIMITS = {"r128": (-24.0, -22.0, -1.0), "a85": (-26.0, -22.0, -2.0)}

Channel = Annotated[int, Field(ge=1, le=64)]
Decibels = Annotated[float, Field(ge=-70, le=12)]


class LoudnessSettings(Section):
    """No limit is set by default. One that is given stands in place of the standard's."""

    standard: Literal["r128", "a85"] | None = Field(None, description="r128 or a85")
    min_lufs: Decibels | None = Field(None, description="LUFS, such as -25")
    max_lufs: Decibels | None = Field(None, description="LUFS, such as -21")
    max_true_peak_dbtp: Decibels | None = Field(None, description="dBTP, such as -1")
    over_s: float = Field(
        600, ge=3, le=3600, description="seconds that loudness is integrated over, 3 to 3600"
    )

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        lowest, highest, _ = self.limits
        if lowest >= highest:
            raise ValueError("min_lufs must be less than max_lufs")
        return self

    @property
    def limits(self) -> tuple[float, float, float]:
        none = float("inf")
        low, high, peak = STANDARD_LIMITS.get(self.standard or "", (-none, none, none))
        return (
            low if self.min_lufs is None else self.min_lufs,
            high if self.max_lufs is None else self.max_lufs,
            peak if self.max_true_peak_dbtp is None else self.max_true_peak_dbtp,
        )


class SoundSettings(Section):
    device: str | None = Field(
        None, pattern=r"^[ -~]{1,200}$", description='an ALSA device, such as "hw:CARD=MS2109"'
    )
    track: int | None = Field(None, ge=1, le=64, description="a sound track's number, from 1")
    channels: tuple[Channel, ...] = Field(
        (), max_length=8, description="up to 8 different channels, from 1, such as [3, 4]"
    )
    lip_sync_trim_ms: float = Field(
        0, ge=-2000, le=2000, description="ms by which this capture makes sound early, up to 2000"
    )
    silence_dbfs: float = Field(-60, ge=-90, le=-30, description="dBFS, -90 to -30")
    silence_s: float = Field(
        15, ge=1, le=3600, description="seconds that a programme may be silent, 1 to 3600"
    )
    loudness: LoudnessSettings = Field(
        default_factory=LoudnessSettings, description="r128, a85, or limits such as {max_lufs: -20}"
    )

    @field_validator("loudness", mode="before")
    @classmethod
    def _a_name_is_a_standard(cls, value: object) -> object:
        if isinstance(value, str) and value.lower() not in STANDARD_LIMITS:
            raise ValueError("expected r128, a85, or limits such as {max_lufs: -20}")
        return {"standard": value.lower()} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_one_choice(self) -> Self:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names a channel twice")
        if self.device and self.track:
            raise ValueError("expected device or track, not both")
        return self


class SoundLimits(Section):
    """What a link may do to its sound. Lip sync's are BT.1359's: noticed, and not acceptable."""

    max_gain_db: float = Field(10, ge=1, le=50, description="dB either way, 1 to 50")
    warn_early_ms: float = Field(45, ge=5, description="milliseconds, 5 or more")
    warn_late_ms: float = Field(125, ge=5, description="milliseconds, 5 or more")
    alarm_early_ms: float = Field(90, ge=5, description="milliseconds, 5 or more")
    alarm_late_ms: float = Field(185, ge=5, description="milliseconds, 5 or more")
