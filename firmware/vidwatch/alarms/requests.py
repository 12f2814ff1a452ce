"""The operator's `ack` and `shelve`, as they arrive on the control socket."""

from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta
from functools import partial
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vidwatch.alarms.board import AlarmBoard
from vidwatch.alarms.handling import MAX_SHELVE_S
from vidwatch.alarms.notes import LONGEST_NAME, LONGEST_NOTE, OperatorNote
from vidwatch.errors import InputError
from vidwatch.events import EventType, utc_text


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    command: Literal["ack", "shelve"]
    subject: str | None = None
    type: EventType | None = None
    for_s: float | None = Field(None, ge=0, le=MAX_SHELVE_S)  # 0 ends shelves; None only lists
    by: str = Field("", max_length=LONGEST_NAME)
    note: str = Field("", max_length=LONGEST_NOTE)
    planned: bool = False


def obey(
    board: AlarmBoard,
    message: Mapping[str, object],
    subjects: Collection[str],
    now_s: float,
    wall: datetime,
    keep: Callable[[list[OperatorNote]], None] = lambda _: None,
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

    noted = partial(OperatorNote, time=wall, by=request.by, text=request.note)
    if request.command == "ack":
        alarms = board.acknowledge(request.subject, request.type)
        keep(
            [
                noted("ack", subject=a.subject, type=a.type, since=a.since, until=a.since)
                for a in alarms
            ]
        )
        return {
            "acknowledged": [
                {"subject": a.subject, "type": a.type, "origin": a.origin, "latched": a.latched}
                for a in alarms
            ]
        }
    if (for_s := request.for_s) is not None:
        board.shelve(request.subject, request.type, for_s, now_s, wall)
        until = wall + timedelta(seconds=for_s)
        scoped = partial(noted, subject=request.subject, type=request.type, since=wall, until=until)
        keep([scoped("shelve", is_planned=request.planned) if for_s else scoped("unshelve")])
    return {
        "shelves": [
            {"subject": shelf.subject, "type": shelf.type, "until": utc_text(shelf.until)}
            for shelf in board.handling.shelves
        ]
    }
