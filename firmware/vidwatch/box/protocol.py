"""Control messages: JSON inside the envelope, whose version covers them.

Each says all there is to say and is repeated, so a lost one is made good by the next. Unknown
keys are passed over, which lets a later release add some.
"""

import json
import math
import zlib
from dataclasses import astuple, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from vidwatch.box.envelope import CHANNELS, MessageKind, wrap
from vidwatch.box.exchange import Framing
from vidwatch.box.stills import MOST_ASKED, Stills
from vidwatch.config.box import MAX_INPUTS, MAX_LINKS
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import Name
from vidwatch.errors import WireError
from vidwatch.events import EventType, Fault, Health
from vidwatch.region import Region
from vidwatch.status import LinkStatus
from vidwatch.text import printable

MAX_CONTROL_BYTES = 64 * 1024
RELEASE = 2
MAX_TEXT = 400
MAX_CROPS = 32
MAX_FAULTS = 64
_MAX_FEEDS = MAX_INPUTS + MAX_LINKS
_LARGEST_NUMBER = 1e15


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Message(_Part):
    kind: ClassVar[MessageKind]

    def encode(self) -> bytes:
        fields = _plain(self.model_dump(exclude_defaults=True, warnings=False))
        text = json.dumps(fields, separators=(",", ":"), ensure_ascii=False)
        return wrap(self.kind, text.encode())

    @classmethod
    def decode(cls, body: bytes) -> Self:
        name = cls.kind.name.lower()
        if len(body) > MAX_CONTROL_BYTES:
            raise WireError(f"a {name} message of {len(body)} bytes")
        try:
            fields = _tamed(cls._understood(json.loads(body)))
            return cls.model_validate_json(json.dumps(fields), strict=True)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))[:MAX_TEXT]
            raise WireError(f"a {name} message that is wrong at {key!r}: {first['type']}") from None
        except (ValueError, RecursionError):
            raise WireError(f"a {name} message that is not usable JSON") from None

    @classmethod
    def _understood(cls, fields: object) -> object:
        return fields


class Want(_Part):
    """Send me this feed's packets on this channel. A new channel begins with the kept ones."""

    feed: str
    channel: int = Field(ge=0, lt=CHANNELS)
    crops: Annotated[tuple[Region, ...], Field(max_length=MAX_CROPS)] = ()
    recall_s: int = Field(0, ge=0, le=86400)  # answer with so much of the feed's diary
    # The first release cannot leave masks out, and sends none.
    masks: Annotated[tuple[Region, ...], Field(max_length=MAX_CROPS)] | None = None
    sound: bool = False  # and those of its sound too
    # And stills of these moments, though not while the features are late.
    stills: Annotated[tuple[int, ...], Field(max_length=MOST_ASKED)] = ()
    is_late: bool = False

    @classmethod
    def of(
        cls, feed: str, channel: int, framing: Framing, recall_s: int, sound: bool, stills: Stills
    ) -> Self:
        def listed(regions: frozenset[Region]) -> tuple[Region, ...]:
            return tuple(sorted(regions, key=astuple)[:MAX_CROPS])

        crops, masks = (
            listed(framing.crops),
            None if framing.masks is None else listed(framing.masks),
        )
        return cls(
            feed=feed,
            channel=channel,
            crops=crops,
            masks=masks,
            recall_s=recall_s,
            sound=sound,
            stills=stills.times_ms,
            is_late=stills.is_late,
        )

    @property
    def framing(self) -> Framing:
        return Framing(frozenset(self.crops), None if self.masks is None else frozenset(self.masks))


class Task(_Part):
    """Measure this link for me. It runs from a feed of mine to an input of yours."""

    link: Name
    feed: str
    input: Name
    settings: LinkSettings = LinkSettings()
    opted_out: bool = False

    @field_validator("settings", mode="before")
    @classmethod
    def _without_later_keys(cls, settings: object) -> object:
        """Unlike in a file, an unknown key is no mistake."""
        return _known(LinkSettings, settings)


class Statement(Message):
    """All that one box has for another, and all that it asks of it."""

    kind = MessageKind.STATEMENT

    release: int = 1  # of the protocol; from 2, a box takes faults of any type
    # For each feed: "ok", why it has no signal, or null while that is not known.
    feeds: Annotated[dict[str, str | None], Field(max_length=_MAX_FEEDS)] = {}
    # The same for the sound of each feed that has any.
    sounds: Annotated[dict[str, str | None], Field(max_length=_MAX_FEEDS)] = {}
    wants: Annotated[tuple[Want, ...], Field(max_length=_MAX_FEEDS)] = ()
    tasks: Annotated[tuple[Task, ...], Field(max_length=MAX_LINKS)] = ()


class Verdict(Message):
    """What a box has found on a link that it measures for another. Times are on its own clock."""

    kind = MessageKind.VERDICT

    link: Name
    now_s: float
    status: LinkStatus
    faults: Annotated[tuple[Fault, ...], Field(max_length=MAX_FAULTS)] = ()
    # The first release sends none of these.
    health: Health | None = None
    unjudged: bool = False
    lost: Annotated[tuple[Fault, ...], Field(max_length=MAX_FAULTS)] = ()
    settled: Annotated[tuple[Fault, ...], Field(max_length=MAX_FAULTS)] = ()

    @classmethod
    def _understood(cls, fields: object) -> object:
        """A fault of a later release is still a fault, and must not cost the others."""
        faults = fields.get("faults") if isinstance(fields, dict) else None
        for fault in faults if isinstance(faults, list) else ():
            name = fault.get("type") if isinstance(fault, dict) else None
            if isinstance(name, str) and name not in list(EventType):
                fault["type"] = EventType.OTHER.value
                # Two such types that were noticed together must stay two faults.
                noticed = f"{name} {fault.get('id', fault.get('start_s'))}"
                fault["id"] = zlib.crc32(noticed.encode(errors="replace"))
                fault["detail"] = f"{name}: {fault.get('detail', '')}".removesuffix(": ")
        return fields

    @field_validator("status")
    @classmethod
    def _counts_are_counts(cls, status: LinkStatus) -> LinkStatus:
        if min(status.frames, status.errored_frames, status.brief_faults, status.slips) < 0:
            raise ValueError("a count below zero")
        return status


class Calibrate(Message):
    kind = MessageKind.CALIBRATE

    link: Name


def for_first_release(verdict: Verdict) -> Verdict:
    """It would refuse the whole verdict for one type that it does not know."""

    def older(fault: Fault) -> Fault:
        if not fault.type.older:
            return fault
        is_warning = (fault.end_s or verdict.now_s) - fault.start_s < fault.type.alarm_after_s
        nearest = EventType.CALIBRATION if is_warning else EventType(fault.type.older)
        return replace(
            fault, type=nearest, detail=f"{fault.type}: {fault.detail}".removesuffix(": ")
        )

    return verdict.model_copy(update={"faults": tuple(map(older, verdict.faults))})


def _known(model: type[BaseModel], value: object) -> object:
    if not isinstance(value, dict):
        return value
    known = {}
    for key in value.keys() & model.model_fields.keys():
        kind = model.model_fields[key].annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            known[key] = _known(kind, value[key])
        else:
            known[key] = value[key]
    return known


def _plain(value: object) -> object:
    match value:
        case np.generic():
            return _plain(value.item())
        case float():
            return round(value, 4) if math.isfinite(value) else None
        case tuple() | list():
            return [_plain(item) for item in value]
        case dict():
            return {key: _plain(item) for key, item in value.items()}
    return value


def _tamed(value: object) -> object:
    """A peer's words go on to logs, terminals and traps, and its numbers into sums."""
    match value:
        case str():
            return printable(value[:MAX_TEXT])
        case int() | float() if not abs(value) < _LARGEST_NUMBER:
            raise ValueError("a number out of range")
        case list():
            return [_tamed(item) for item in value]
        case dict():
            return {_tamed(key): _tamed(item) for key, item in value.items()}
    return value
