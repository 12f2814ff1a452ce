"""The operator's `ack` and `shelve`, as they arrive on the control socket."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vidwatch.alarms.board import AlarmBoard
from vidwatch.alarms.handling import MAX_SHELVE_S
from vidwatch.errors import InputError
from vidwatch.events import EventType, utc_text


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    command: Literal["ack", "shelve"]
    subject: str | None = None
    type: EventType | None = None
    for_s: float | None = Field(None, ge=0, le=MAX_SHELVE_S)  # 0 ends shelves; None only lists


def obey(
    board: AlarmBoard,
    message: Mapping[str, object],
    subjects: Collection[str],
    now_s: float,
    wall: datetime,
) -> dict[str, object]:
    """Carry out one request and return its reply. `subjects` are the names that the box has."""
    try:
        request = _Request.model_validate(message)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    # An alarm or a shelf may have outlived its subject, through a reload.
    known = {*subjects, *(alarm.subject for alarm in board.alarms)}
    known |= {shelf.subject for shelf in board.handling.shelves if shelf.subject}
    if request.subject is not None and request.subject not in known:
        names = ", ".join(sorted(subjects))
        raise InputError(f"this box has nothing named {request.subject!r}; it has {names}")

    if request.command == "ack":
        return {
            "acknowledged": [
                {"subject": a.subject, "type": a.type, "origin": a.origin, "latched": a.latched}
                for a in board.acknowledge(request.subject, request.type)
            ]
        }
    if request.for_s is not None:
        board.shelve(request.subject, request.type, request.for_s, now_s, wall)
    return {
        "shelves": [
            {"subject": shelf.subject, "type": shelf.type, "until": utc_text(shelf.until)}
            for shelf in board.handling.shelves
        ]
    }
