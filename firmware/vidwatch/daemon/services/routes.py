"""What the web server answers. `/`, `/status.json` and `/metrics` are public; `/page/` is not."""

import io
import json
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from http import HTTPStatus
from importlib import resources
from pathlib import PurePath
from urllib.parse import parse_qs

from vidwatch.daemon.services.service import BoxView, Recent
from vidwatch.events import utc_text
from vidwatch.report.hardware import HARDWARE_EVERY_S, read_hardware
from vidwatch.report.history import History
from vidwatch.report.status_json import status_json

RECENT_EVENTS = 50
PERIODS_S = (60, 600, 3600, 86400)  # the page's choices
_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True, slots=True)
class Reply:
    content_type: str
    body: bytes
    status: HTTPStatus = HTTPStatus.OK

    @classmethod
    def of_json(cls, value: object) -> "Reply":
        return cls("application/json", json.dumps(value, allow_nan=False).encode())

    @classmethod
    def refusal(cls, status: HTTPStatus, why: str) -> "Reply":
        return cls("text/plain; charset=utf-8", f"{why}\n".encode(), status)


class WebRoutes:
    def __init__(self, view: BoxView) -> None:
        self._view = view
        self._hardware = Recent(read_hardware, HARDWARE_EVERY_S)
        self._periods = {
            str(seconds): Recent(partial(self._read_series, seconds), keep_s=seconds / 300)
            for seconds in PERIODS_S
        }
        # Read once, so that no request names a file.
        self._files = {
            f"/page/{file.name}": Reply(_FILE_TYPES[suffix], file.read_bytes())
            for file in (resources.files("vidwatch.report") / "page").iterdir()
            if (suffix := PurePath(file.name).suffix) in _FILE_TYPES
        }
        self._files["/"] = self._files.pop("/page/index.html")

    def get(self, target: str) -> Reply:
        path, _, query = target.partition("?")
        asked = {key: values[0] for key, values in parse_qs(query).items()}
        match path:
            case "/status.json":
                return Reply.of_json(status_json(self._view.status()))
            case "/metrics":
                return self._metrics()
            case "/page/live.json":
                return self._live()
            case "/page/events.json":
                events = History(self._view.state_dir).events(limit=RECENT_EVENTS)
                return Reply.of_json([event.json() for event in events])
            case "/page/series.json":
                return self._series(asked.get("seconds", ""))
            case "/page/thumbnail.jpg":
                return self._thumbnail(asked.get("input", ""))
        return self._files.get(path) or Reply.refusal(
            HTTPStatus.NOT_FOUND, "not found; try /, /status.json or /metrics"
        )

    def _metrics(self) -> Reply:
        from vidwatch.report.metrics import CONTENT_TYPE, metrics_text

        return Reply(CONTENT_TYPE, metrics_text(self._view.status(), self._hardware.get()))

    def _live(self) -> Reply:
        """The box's own time goes along, since the browser's clock may differ from it."""
        return Reply.of_json(
            {
                **status_json(self._view.status()),
                "time": utc_text(datetime.now(UTC)),
                "hardware": asdict(self._hardware.get()),
            }
        )

    def _series(self, seconds: str) -> Reply:
        if seconds not in self._periods:
            return Reply.refusal(HTTPStatus.BAD_REQUEST, f"seconds must be one of {PERIODS_S}")
        return self._periods[seconds].get()

    def _read_series(self, seconds: int) -> Reply:
        box, history, now = self._view.status(), History(self._view.state_dir), datetime.now(UTC)
        return Reply.of_json(
            {
                subject: [
                    {**asdict(point), "time": utc_text(point.time)}
                    for point in history.series(subject, now - timedelta(seconds=seconds), now)
                ]
                for subject in (*box.links, *box.pairs)
            }
        )

    def _thumbnail(self, name: str) -> Reply:
        from PIL import Image

        picture = self._view.thumbnail(name) if name in self._view.status().inputs else None
        if picture is None:
            return Reply.refusal(HTTPStatus.NOT_FOUND, "no picture")
        jpeg = io.BytesIO()
        Image.fromarray(picture).save(jpeg, "JPEG", quality=85)
        return Reply("image/jpeg", jpeg.getvalue())
