"""Settings of a pair: two local inputs that carry one programme over two paths (J.188)."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vidwatch.config.section import Section

MAX_SHIFT = 64
MAX_DELAY_S = 10

Codec = Literal["h264", "mpeg2"]
Pixels = Annotated[int, Field(ge=-MAX_SHIFT, le=MAX_SHIFT)]


def pair_subjects(name: str) -> tuple[str, str, str]:
    """What a pair's faults are raised on: leg A, leg B, and the pair when it cannot tell."""
    return f"{name}/a", f"{name}/b", name


class ProtectedOutput(Section):
    """Where the protected programme goes. A file or a pipe is given Y4M."""

    file: Path | None = Field(None, description="a file, such as /var/lib/vidwatch/out.y4m")
    pipe: Path | None = Field(None, description="a named pipe, which is made if it is missing")
    device: Path | None = Field(None, description="a V4L2 output device, such as /dev/video10")

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if sum(path is not None for path in (self.file, self.pipe, self.device)) != 1:
            raise ValueError("expected exactly one of file, pipe and device")
        return self


class PairSettings(Section):
    a: str = Field(description="the name of the input that carries the main leg")
    b: str = Field(description="the name of the input that carries the reserve leg")
    max_delay_s: float = Field(
        2, gt=0, le=MAX_DELAY_S, description="seconds that either leg may be late, up to 10"
    )
    shift_b: tuple[Pixels, Pixels] = Field(
        (0, 0), description="[X, Y], the pixels by which leg B was sent shifted right and down"
    )
    codec: Codec = Field("h264", description="h264 or mpeg2; it picks the quality table")
    table: Path | None = Field(None, description="a table from `vidwatch train`, in its place")
    average: bool = Field(True, description="true, or false to pass leg A while both are good")
    output: ProtectedOutput | None = Field(
        None, description="{file: PATH}, {pipe: PATH} or {device: PATH}"
    )

    @model_validator(mode="after")
    def _legs_differ(self) -> Self:
        if self.a == self.b:
            raise ValueError("a and b must name two different inputs")
        return self
