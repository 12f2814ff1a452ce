"""Settings of the side channel, the frame budget, a link's measurements and the history."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from vidwatch.config.section import Section
from vidwatch.config.sound import SoundLimits

LOW_RATE_KBPS, MOST_KBPS = 16, 4000
BLOCK_SIDES = (8, 16, 32, 64, 128)


def block_size(text: str) -> tuple[int, int]:
    """Width and height from `WxH`. The transform needs powers of two."""
    width, _, height = text.lower().partition("x")
    if not {width, height} <= {str(side) for side in BLOCK_SIDES}:
        raise ValueError("expected WxH with sides of 8, 16, 32, 64 or 128, such as 32x16")
    return int(width), int(height)


MIN_PSNR_DB = 27.0


class SideChannelSettings(Section):
    """What this box sends for each input. A receiver follows whatever its sender chose."""

    kbps: Annotated[float, Field(ge=LOW_RATE_KBPS, le=MOST_KBPS)] | None = Field(
        None, description="16 to 4000 kb/s; by default 128 up to 576 lines and 256 above"
    )
    psnr_block: str | None = Field(
        None, description="WxH, for the fixed blocks of J.240's appendix; sent on top of kbps"
    )
    psnr_bits: int = Field(10, ge=6, le=15, description="bits a J.240 coefficient, 6 to 15")
    psnr_equation: Literal[2, 4] = Field(4, description="J.240's equation for psnr_block, 2 or 4")

    @field_validator("psnr_block")
    @classmethod
    def _is_a_block_size(cls, text: str | None) -> str | None:
        if text is not None:
            block_size(text)
        return text


class BudgetSettings(Section):
    """The time that one input may spend on a frame before work is shed."""

    share: float = Field(0.7, gt=0, le=1, description="a share of the frame period, up to 1")
    ms: float | None = Field(None, gt=0, description="milliseconds, in place of the share")


class QualitySettings(Section):
    min_psnr_db: float | None = Field(
        MIN_PSNR_DB, ge=0, le=100, description="dB, or null for no limit"
    )
    max_vqm: float | None = Field(0.8, gt=0, le=1.5, description="0 to 1.5, or null for no limit")


class CalibrationSettings(Section):
    """When to calibrate, and how much the link may change the picture without a warning."""

    enabled: bool = Field(True, description="true or false")
    every_s: float = Field(600, ge=10, description="seconds between calibrations, 10 or more")
    max_shift: int = Field(12, ge=0, description="pixels")
    max_scale_error: float = Field(0.035, ge=0, description="a share, such as 0.05 for 5 %")
    max_gain_error: float = Field(0.125, ge=0, description="a share, such as 0.2 for 20 %")
    max_offset: float = Field(16, ge=0, description="luma levels on the 8-bit scale")


class LinkSettings(Section):
    min_delay_s: float = Field(-2, ge=-18, le=18, description="seconds, -18 to 18")
    max_delay_s: float = Field(15, ge=-18, le=60, description="seconds, -18 to 60")
    sensitivity: Literal["low", "normal", "high"] = Field(
        "normal", description="low, normal or high"
    )
    quality: QualitySettings = Field(default_factory=QualitySettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    audio: SoundLimits = Field(default_factory=SoundLimits)

    @model_validator(mode="after")
    def _delays_are_in_order(self) -> Self:
        if self.min_delay_s >= self.max_delay_s:
            raise ValueError("min_delay_s must be less than max_delay_s")
        return self


class HistorySettings(Section):
    max_mb: float = Field(200, ge=1, le=100_000, description="megabytes, 1 to 100000")
    evidence_mb: float = Field(
        200, ge=0, le=100_000, description="megabytes, up to 100000; 0 keeps no evidence"
    )
    write_every_s: float = Field(10, ge=1, le=600, description="seconds, 1 to 600")
