"""Times as people read them: in UTC, or on the local clock with its offset."""

import contextlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from vidwatch.events import utc_text


@dataclass(frozen=True, slots=True)
class WallClock:
    zone: tzinfo = UTC

    @classmethod
    def local(cls, name: str | None) -> Self:
        """The zone of that name, or else the machine's."""
        if name := name or os.environ.get("TZ", "").removeprefix(":"):
            with contextlib.suppress(KeyError, ValueError, OSError):
                return cls(ZoneInfo(name))
        else:
            with (
                contextlib.suppress(ValueError, OSError),
                Path("/etc/localtime").open("rb") as file,
            ):
                return cls(ZoneInfo.from_file(file))
        return cls(datetime.now().astimezone().tzinfo or UTC)  # with no daylight saving

    def text(self, moment: datetime) -> str:
        if self.zone is UTC:
            return utc_text(moment)
        return moment.astimezone(self.zone).isoformat(timespec="milliseconds")

    def minute(self, moment: datetime) -> str:
        return f"{moment.astimezone(self.zone):%Y-%m-%d %H:%M %Z}"

    def second(self, moment: datetime) -> str:
        return f"{moment.astimezone(self.zone):%Y-%m-%d %H:%M:%S %Z}"


UTC_CLOCK = WallClock()
