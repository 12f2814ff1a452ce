"""The `alarms:` key: severities, hold-offs, latching and hours of expected dead air."""

import re
import zoneinfo
from datetime import datetime
from typing import Annotated, Literal, Self, TypeVar, get_args

from pydantic import Field, field_validator, model_validator

from vidwatch.config.section import Section

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)
MINUTES_A_DAY = 24 * 60
Seconds = Annotated[float, Field(ge=0, le=86400)]


def minute_of_day(text: str) -> int:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])|24:00", text)
    if not found:
        raise ValueError("expected a time of day from 00:00 to 24:00, such as 22:30")
    return int(found[1]) * 60 + int(found[2]) if found[1] else MINUTES_A_DAY


class Rule(Section):
    """What is left out keeps its default."""

    severity: Literal["alarm", "warning", "ignore"] | None = Field(
        None, description="alarm, warning or ignore"
    )
    raise_after_s: Seconds | None = Field(None, description="seconds, 0 to 86400")
    alarm_after_s: Seconds | None = Field(
        None, description="seconds after which a warning becomes an alarm, 0 to 86400"
    )
    latch: bool | None = Field(None, description="true or false")


class PictureRule(Rule):
    """A rule for one type of picture or sound fault, which each origin may override."""

    link: Rule = Field(default_factory=Rule)
    source: Rule = Field(default_factory=Rule)
    unknown: Rule = Field(default_factory=Rule)


class Hours(Section):
    """A span in each week. One that passes midnight belongs to its first day."""

    days: tuple[Day, ...] = Field(DAYS, min_length=1, description="a list such as [sat, sun]")
    start: str = Field(alias="from", description="a local time such as 22:30")
    end: str = Field(alias="to", description="a local time such as 06:00")

    @field_validator("start", "end")
    @classmethod
    def _is_a_time_of_day(cls, text: str) -> str:
        minute_of_day(text)
        return text

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if minute_of_day(self.start) in (minute_of_day(self.end), MINUTES_A_DAY):
            raise ValueError(
                "from must be before 24:00 and differ from to; a day is 00:00 to 24:00"
            )
        return self

    def covers(self, local: datetime) -> bool:
        start, end = minute_of_day(self.start), minute_of_day(self.end)
        minute = local.hour * 60 + local.minute
        today, yesterday = DAYS[local.weekday()], DAYS[local.weekday() - 1]
        if start < end:
            return today in self.days and start <= minute < end
        return (today in self.days and minute >= start) or (yesterday in self.days and minute < end)


class Expected(Hours):
    """Hours of dead air."""

    types: tuple[Literal["freeze", "picture_loss", "silence"], ...] = Field(
        ("freeze", "picture_loss", "silence"),
        min_length=1,
        description="a list of freeze, picture_loss and silence",
    )
    subjects: tuple[str, ...] = Field((), description="a list of inputs and links")


class AlarmSettings(Section):
    clear_after_s: float = Field(1, ge=0, le=3600, description="seconds, 0 to 3600")
    flicker_hold_s: float = Field(10, ge=0, le=3600, description="seconds, 0 to 3600")
    dead_air_s: Seconds = Field(120, description="seconds, 0 to 86400")
    latch: bool = Field(False, description="true or false")
    timezone: str | None = Field(None, description="a name such as Europe/London")
    expected: tuple[Expected, ...] = Field((), description="a list of {days, from, to}")

    freeze: PictureRule = Field(default_factory=PictureRule)
    picture_loss: PictureRule = Field(default_factory=PictureRule)
    blocky: PictureRule = Field(default_factory=PictureRule)
    corruption: PictureRule = Field(default_factory=PictureRule)
    mismatch: PictureRule = Field(default_factory=PictureRule)
    quality: PictureRule = Field(default_factory=PictureRule)
    judder: PictureRule = Field(default_factory=PictureRule)
    colour: PictureRule = Field(default_factory=PictureRule)
    stream_error: Rule = Field(default_factory=Rule)
    silence: PictureRule = Field(default_factory=PictureRule)
    audio_dropout: PictureRule = Field(default_factory=PictureRule)
    audio_channels: PictureRule = Field(default_factory=PictureRule)
    audio_mismatch: PictureRule = Field(default_factory=PictureRule)
    audio_level: PictureRule = Field(default_factory=PictureRule)
    lip_sync: PictureRule = Field(default_factory=PictureRule)
    no_lock: Rule = Field(default_factory=Rule)
    calibration: Rule = Field(default_factory=Rule)
    no_signal: Rule = Field(default_factory=Rule)
    peer_lost: Rule = Field(default_factory=Rule)
    leg_failure: Rule = Field(default_factory=Rule)
    overload: Rule = Field(default_factory=Rule)
    other: PictureRule = Field(default_factory=PictureRule)

    @field_validator("timezone")
    @classmethod
    def _is_a_known_zone(cls, name: str | None) -> str | None:
        try:
            return name if name is None else zoneinfo.ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("expected a time zone's name, such as Europe/London") from None

    def local(self, wall: datetime) -> datetime:
        """Hours are read off the local clock's face, so they follow daylight saving."""
        return wall.astimezone(zoneinfo.ZoneInfo(self.timezone) if self.timezone else None)


AnySection = TypeVar("AnySection", bound=Section)


def overlaid(under: AnySection, over: AnySection) -> AnySection:
    """What is written in `over` wins, key by key."""
    written = {key: getattr(over, key) for key in over.model_fields_set}
    for key, value in written.items():
        if isinstance(value, Section):
            written[key] = overlaid(getattr(under, key), value)
    return under.model_copy(update=written)
