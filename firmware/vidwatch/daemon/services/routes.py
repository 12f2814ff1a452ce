"""What the web server answers. What is under `/page/` is for the pages alone, and may change."""

import contextlib
import json
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from functools import partial
from http import HTTPStatus
from importlib import resources
from pathlib import PurePath
from urllib.parse import parse_qs

from vidwatch.daemon.services.incident_routes import IncidentRoutes
from vidwatch.daemon.services.reply import Reply
from vidwatch.daemon.services.service import FreshView, Recent
from vidwatch.events import EventType, Severity, utc_text
from vidwatch.report.hardware import HARDWARE_EVERY_S, read_hardware
from vidwatch.report.history import EventFilter, History
from vidwatch.report.status_json import status_json
from vidwatch.report.wording import length_text

INCIDENTS = "/page/incidents/"
RECENT_ALARMS, RECENT_WARNINGS = 10, 5
EVENTS_EVERY_S = 1.0
FLUSH_EVERY_S = 2.0
FLUSH_WAIT_S = 2.0
PERIODS_S = (60, 600, 3600, 86400)  # the page's choices
_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


class MetricsRoute:
    """Alone, it can face the network: it shows no picture."""

    def __init__(self, view: FreshView) -> None:
        self._view = view
        self.hardware = Recent(read_hardware, HARDWARE_EVERY_S)

    def get(self, target: str) -> Reply:
        from vidwatch.report.metrics import CONTENT_TYPE, metrics_text

        if target.partition("?")[0] != "/metrics":
            return Reply.refusal(HTTPStatus.NOT_FOUND, "not found; only /metrics is served here")
        return Reply(CONTENT_TYPE, metrics_text(self._view.status(), self.hardware.get()))


class WebRoutes:
    def __init__(self, view: FreshView) -> None:
        self._view = view
        self._metrics, self._incidents = MetricsRoute(view), IncidentRoutes(view)
        self._periods = {
            str(seconds): Recent(partial(self._read_series, seconds), keep_s=seconds / 300)
            for seconds in PERIODS_S
        }
        self._events = {
            str(seconds): Recent(partial(self._read_events, seconds), EVENTS_EVERY_S)
            for seconds in PERIODS_S
        }
        self._flush = Recent(self._flush_history, FLUSH_EVERY_S)
        # Read once, so that no request names a file.
        self._files = {
            f"/page/{file.name}": Reply(_FILE_TYPES[suffix], file.read_bytes())
            for file in (resources.files("vidwatch.report") / "page").iterdir()
            if (suffix := PurePath(file.name).suffix) in _FILE_TYPES
        }
        self._files["/"] = self._files.pop("/page/index.html")
        self._files["/incidents"] = self._files.pop("/page/incidents.html")
        words = json.dumps({each.value: each.words for each in EventType})
        script = f"export const FAULT_WORDS = {words};\n"
        self._files["/page/catalogue.js"] = Reply(_FILE_TYPES[".js"], script.encode())

    def get(self, target: str) -> Reply:
        path, _, query = target.partition("?")
        asked = {key: values[0] for key, values in parse_qs(query).items()}
        match path:
            case "/status.json":
                return Reply.of_json(status_json(self._view.status()))
            case "/metrics":
                return self._metrics.get(path)
            case "/page/live.json":
                return self._live()
            case "/page/events.json":
                return _for_period(self._events, asked.get("seconds", ""))
            case "/page/series.json":
                if "flush" in asked:
                    self._flush.get()
                return _for_period(self._periods, asked.get("seconds", ""))
            case "/page/thumbnail.jpg":
                return self._thumbnail(asked.get("input", ""))
        if path.startswith(INCIDENTS):
            return self._incidents.get(path.removeprefix(INCIDENTS), asked)
        return self._files.get(path) or Reply.refusal(
            HTTPStatus.NOT_FOUND, "not found; try /, /status.json or /metrics"
        )

    def _live(self) -> Reply:
        """The status has its time on the box's clock, which the browser's may differ from.

        Its age tells a page that has just been opened that the main loop has hung.
        """
        status = self._view.status()
        age_s = self._view.age_s(status)
        return Reply.of_json(
            {
                **status_json(status),
                "time": utc_text(datetime.now(UTC) - timedelta(seconds=age_s)),
                "age_s": round(age_s, 3),
                "hardware": asdict(self._metrics.hardware.get()),
            }
        )

    def _read_events(self, seconds: int) -> Reply:
        """The newest of each severity for the lists, and the whole period's for the charts."""
        history, now = History(self._view.state_dir), datetime.now(UTC)

        def newest(severity: Severity, count: int) -> list[dict[str, object]]:
            return [
                {**event.json(), "lasted": event.end and length_text(event.duration_s or 0)}
                for event in history.events(EventFilter(severity=severity), count)
            ]

        episodes = [
            {**asdict(each), "start": utc_text(each.start), "end": utc_text(each.end)}
            for each in history.episodes(now - timedelta(seconds=seconds), now)
        ]
        return Reply.of_json(
            {
                "alarms": newest(Severity.ALARM, RECENT_ALARMS),
                "warnings": newest(Severity.WARNING, RECENT_WARNINGS),
                "episodes": episodes,
            }
        )

    def _flush_history(self) -> None:
        """For a page that has not been watching, and so lacks the seconds of the latest batch."""
        with contextlib.suppress(TimeoutError):
            self._view.flush_history().result(FLUSH_WAIT_S)
        for series in self._periods.values():
            series.outdate()

    def _read_series(self, seconds: int) -> Reply:
        box, history, now = self._view.status(), History(self._view.state_dir), datetime.now(UTC)
        since = now - timedelta(seconds=seconds)
        return Reply.of_json(
            {
                subject: [
                    {**asdict(point), "time": utc_text(point.time)}
                    for point in history.series(subject, since, now)
                ]
                for subject in (*box.links, *box.pairs)
            }
        )

    def _thumbnail(self, name: str) -> Reply:
        from vidwatch.photo import jpeg

        photo = self._view.thumbnail(name) if name in self._view.status().inputs else None
        if photo is None:
            return Reply.refusal(HTTPStatus.NOT_FOUND, "no picture")
        return Reply("image/jpeg", jpeg(photo.image()))


def _for_period(replies: dict[str, Recent[Reply]], seconds: str) -> Reply:
    if seconds not in replies:
        return Reply.refusal(HTTPStatus.BAD_REQUEST, f"seconds must be one of {PERIODS_S}")
    return replies[seconds].get()
