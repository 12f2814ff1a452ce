"""A link's `opt_out:` key: when its far end shows a programme of its own."""

from typing import Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from vidwatch.config.alarms import Hours
from vidwatch.config.section import Section


class GpiSettings(Section):
    """A contact input: from a GPIO line to ground, or from DTR to a serial port's input line."""

    gpio: StrictInt | None = Field(None, ge=0, le=1023, description="a line number such as 5")
    chip: str | None = Field(None, min_length=1, description="a chip's label, as gpiodetect shows")
    serial: str | None = Field(
        None, pattern=r"^[^\x00]+$", description="a device path such as /dev/ttyUSB0"
    )
    line: Literal["cts", "dsr", "dcd", "ri"] = Field("cts", description="cts, dsr, dcd or ri")
    invert: StrictBool = Field(False, description="false, or true if it opens for an opt-out")

    @model_validator(mode="after")
    def _keys_suit_the_device(self) -> Self:
        if (self.serial is None) == (self.gpio is None):
            raise ValueError("expected exactly one of serial and gpio")
        kind, stray = ("gpio", "line") if self.serial is None else ("serial", "chip")
        if stray in self.model_fields_set:
            raise ValueError(f"a {kind} input takes no {stray}; leave it out")
        return self

    @property
    def name(self) -> str:
        """Names the piece of hardware, as an output's name does."""
        if self.serial:
            return f"{self.line} on {self.serial}"
        return f"GPIO {self.gpio}" + (f" of {self.chip}" if self.chip else "")


class OptOutSettings(Section):
    schedule: tuple[Hours, ...] = Field((), description="a list of {days, from, to}")
    gpi: GpiSettings | None = Field(None, description="such as {gpio: 5}")
