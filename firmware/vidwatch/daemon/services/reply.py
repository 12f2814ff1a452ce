"""An answer of the web server."""

import json
import re
from dataclasses import dataclass, replace
from http import HTTPStatus

_RANGE = re.compile(r"bytes=([0-9]{0,12})-([0-9]{0,12})")


@dataclass(frozen=True, slots=True)
class Reply:
    content_type: str
    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    headers: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of_json(cls, value: object) -> "Reply":
        return cls("application/json", json.dumps(value, allow_nan=False).encode())

    @classmethod
    def refusal(cls, status: HTTPStatus, why: str) -> "Reply":
        return cls("text/plain; charset=utf-8", f"{why}\n".encode(errors="replace"), status)

    def saved_as(self, name: str) -> "Reply":
        return replace(self, headers=(("Content-Disposition", f'attachment; filename="{name}"'),))

    def part(self, wanted: str | None) -> "Reply":
        """By a Range header, which a browser needs to seek in a clip (RFC 9110, 14.2)."""
        asked, size = _RANGE.fullmatch(wanted or ""), len(self.body)
        if not (asked and any(asked.groups()) and self.content_type.startswith("video/")):
            return self
        first = int(asked[1]) if asked[1] else max(0, size - int(asked[2]))
        last = min(size - 1, int(asked[2])) if all(asked.groups()) else size - 1
        if first > last:
            whole = (("Content-Range", f"bytes */{size}"),)
            return Reply(self.content_type, b"", HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE, whole)
        span = ("Content-Range", f"bytes {first}-{last}/{size}"), ("Accept-Ranges", "bytes")
        return Reply(
            self.content_type, self.body[first : last + 1], HTTPStatus.PARTIAL_CONTENT, span
        )
