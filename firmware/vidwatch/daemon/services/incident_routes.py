"""What the page of incidents reads: the history, each alarm's evidence, and the report."""

import contextlib
import functools
import threading
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from pathlib import Path

from vidwatch.daemon.giving_way import Breather
from vidwatch.daemon.services.reply import Reply
from vidwatch.daemon.services.service import FreshView, Recent
from vidwatch.errors import InputError
from vidwatch.events import EventType, Origin, Severity
from vidwatch.flight.recording import FILE_NAME, read_recording
from vidwatch.report.evidence import CLIP, PACKETS, WORST, Evidence, folder_of, read_evidence
from vidwatch.report.history import EventFilter, History
from vidwatch.report.period import Period, planned_works
from vidwatch.report.period_page import period_page
from vidwatch.report.records import StoredEvent
from vidwatch.report.wording import event_notes, length_text
from vidwatch.status import SubjectKind

LISTED = 200  # of each severity
DAYS = ("1", "7", "30", "365")
REPORT_EVERY_S = 10.0
_TYPES = {".jpg": "image/jpeg", ".mp4": "video/mp4", ".ts": "video/mp2t", ".gz": "application/gzip"}
_GONE = Reply.refusal(HTTPStatus.NOT_FOUND, "there is no such incident, or no such part of it")


class IncidentRoutes:
    def __init__(self, view: FreshView) -> None:
        self._view = view
        self._reports = {
            (days, leaves_out): Recent(
                functools.partial(self._report, int(days), leaves_out), REPORT_EVERY_S
            )
            for days in DAYS
            for leaves_out in (False, True)
        }
        self._one_at_a_time = threading.Lock()

    def get(self, name: str, asked: Mapping[str, str]) -> Reply:
        if (days := asked.get("days", DAYS[-1])) not in DAYS:
            return Reply.refusal(HTTPStatus.BAD_REQUEST, f"days must be one of {', '.join(DAYS)}")
        if name == "list.json":
            return self._list(int(days), asked)
        if name == "report.html":
            return self._reports[days, "without_planned" in asked].get()
        number, _, part = name.partition("/")
        if not (number.isascii() and number.isdecimal() and len(number) < 18):
            return _GONE
        events = History(self._view.state_dir).events(EventFilter(id=int(number)))
        return self._part(events[0], part) if events else _GONE

    def _list(self, days: int, asked: Mapping[str, str]) -> Reply:
        try:
            kind = EventType(asked["type"]) if "type" in asked else None
            origin = Origin(asked["origin"]) if "origin" in asked else None
        except ValueError as error:
            return Reply.refusal(HTTPStatus.BAD_REQUEST, str(error))
        subjects = [asked["subject"]] if "subject" in asked else []
        wanted = EventFilter(datetime.now(UTC) - timedelta(days), None, subjects, kind, origin)
        box, history = self._view.status(), History(self._view.state_dir)
        lists = {
            f"{each}s": list(
                map(_told, reversed(history.events(replace(wanted, severity=each), LISTED)))
            )
            for each in Severity
        }
        names = dict.fromkeys((*box.links, *box.pairs, *box.inputs, *box.peers))
        return Reply.of_json({"box": box.name, "subjects": list(names), "most": LISTED, **lists})

    def _part(self, event: StoredEvent, part: str) -> Reply:
        folder = folder_of(self._view.state_dir, event)
        evidence = read_evidence(folder) if folder else None
        files = _files(folder, evidence) if folder and evidence else {}
        if part == "index.json":
            told = {"box": self._view.status().name, **_told(event), "files": list(files)}
            return Reply.of_json(told | {"evidence": evidence and evidence.model_dump(mode="json")})
        with contextlib.suppress(KeyError, FileNotFoundError):  # the quota may just have taken it
            if part == "explanation.json":
                with self._one_at_a_time:
                    return _explained(files[FILE_NAME], files[FILE_NAME].stat().st_mtime_ns)
            reply = Reply(_TYPES[files[part].suffix], files[part].read_bytes())
            return reply.saved_as(f"{event.id}-{part}") if part in (PACKETS, FILE_NAME) else reply
        return _GONE

    def _report(self, days: int, leaves_out: bool) -> Reply:
        box, history, until = self._view.status(), History(self._view.state_dir), datetime.now(UTC)
        with contextlib.suppress(TimeoutError):
            self._view.flush_history().result(2)
        since = max(
            until - timedelta(days), min(history.began() or until, until - timedelta(seconds=1))
        )
        parts: dict[SubjectKind, Mapping[str, object]] = {
            "link": box.links,
            "pair": box.pairs,
            "input": box.inputs,
        }
        watched = [(kind, name) for kind, names in parts.items() for name in names]
        left_out = planned_works(history) if leaves_out else ()
        period = Period.of(history, since, until, None, watched, left_out)
        page = period_page(box.name, self._view.state_dir, period).encode()
        return Reply("text/html; charset=utf-8", page).saved_as(
            f"vidwatch-report-{until:%Y-%m-%d}.html"
        )


def _told(event: StoredEvent) -> dict[str, object]:
    lasted = event.end and length_text(event.duration_s or 0)
    return {**event.json(), "lasted": lasted, "remarks": event_notes(event)}


def _files(folder: Path, evidence: Evidence) -> dict[str, Path]:
    """Only these are served, so no request names a file."""
    names = (*(still.file for still in evidence.stills), WORST, CLIP, PACKETS, FILE_NAME)
    return {name: folder / name for name in names if (folder / name).is_file()}


@functools.lru_cache(maxsize=8)
def _explained(recording: Path, _written_ns: int) -> Reply:
    from vidwatch.flight.explanation import explain  # the judges are slow to import

    try:
        return Reply.of_json(
            explain(read_recording(recording, pause := Breather()), None, pause).json()
        )
    except InputError as error:
        return Reply.refusal(HTTPStatus.UNPROCESSABLE_ENTITY, str(error))
