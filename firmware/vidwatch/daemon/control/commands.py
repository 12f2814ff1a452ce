"""What a running box does for the commands that reach its control socket."""

import base64
import io
import time
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Protocol, TypeVar

from vidwatch.alarms.handling import MAX_SHELVE_S
from vidwatch.alarms.notes import OperatorNote
from vidwatch.alarms.requests import obey as obey_operator
from vidwatch.box.core import BoxCore
from vidwatch.box.feeds import OK
from vidwatch.config.box import BoxSettings
from vidwatch.config.names import suggestion
from vidwatch.daemon.control.server import Request
from vidwatch.daemon.loop import Loop
from vidwatch.daemon.workers import Workers
from vidwatch.errors import InputError, VidwatchError
from vidwatch.report.status_json import status_json
from vidwatch.status import BoxStatus, InputStatus

WAIT_S = 4.0  # less than the client waits

Result = TypeVar("Result")


class RunningBox(Protocol):
    settings: BoxSettings
    loop: Loop
    core: BoxCore
    workers: Workers

    def status(self) -> BoxStatus: ...

    def flush_history(self) -> Future[None]: ...

    def judge(self, now_s: float) -> None: ...

    def note(self, notes: list[OperatorNote], /) -> None: ...


def obey(box: RunningBox, request: Request) -> object:
    """Runs on the client's thread. Even `status` goes by the main one, to show that it turns."""
    hung = "the box's main loop does not answer"
    match request:
        case {"command": "status"}:
            return status_json(_awaited(box.loop.call(box.status), hung))
        case {"command": "ack" | "shelve"}:
            return _awaited(box.loop.call(lambda: _handle_alarms(box, request)), hung)
        case {"command": "calibrate", "link": str() | None as link}:
            return _awaited(box.loop.call(lambda: _calibrate(box, link)), hung)
        case {"command": "opt-out", "link": str(link), "for_s": int(for_s) | float(for_s)} if (
            0 <= for_s <= MAX_SHELVE_S
        ):
            return _awaited(box.loop.call(lambda: _opt_out(box, link, for_s)), hung)
        case {"command": "still", "input": str(name)}:
            return _still(box, name)
        case {"command": "flush"}:
            return _awaited(box.flush_history(), "the box's disk does not answer")
    raise InputError(
        f"the box knows no such command as {request['command']!r} with these arguments"
    )


def _handle_alarms(box: RunningBox, request: Request) -> object:
    now_s, subjects = time.monotonic(), box.settings.subjects
    answer = obey_operator(box.core.board, request, subjects, now_s, datetime.now(UTC), box.note)
    box.judge(now_s)
    return answer


def _calibrate(box: RunningBox, link: str | None) -> list[str]:
    links = box.settings.links
    names = [link] if link else [name for name in links if links[name].calibration.enabled]
    if not names:
        raise InputError("this box has no link to calibrate")
    for name in names:
        box.core.calibrate(name, time.monotonic())
    return names


def _opt_out(box: RunningBox, link: str, for_s: float) -> dict[str, bool]:
    now_s = time.monotonic()
    box.core.opt_out(link, for_s, now_s, datetime.now(UTC))
    box.judge(now_s)
    return {"opted_out": link in box.core.opted_out}


def _still(box: RunningBox, name: str) -> str:
    workers = box.workers.inputs
    if name not in workers:
        raise InputError(f"the box has no input named {name}; {suggestion(name, workers)}")
    signal = box.status().inputs.get(name, InputStatus()).signal
    if signal != OK:
        raise VidwatchError(f"{name} has no picture: {signal}")
    picture = _awaited(workers[name].still(), f"no picture is coming from {name}")
    picture.image().save(png := io.BytesIO(), "PNG", compress_level=1)
    return base64.b64encode(png.getvalue()).decode()


def _awaited(future: Future[Result], if_late: str) -> Result:
    """What is reported as failed is never done later."""
    try:
        return future.result(WAIT_S)
    except TimeoutError:
        if future.done():
            return future.result()
        begun = "" if future.cancel() else "; it has begun this, and may yet finish"
        raise VidwatchError(if_late + begun) from None
