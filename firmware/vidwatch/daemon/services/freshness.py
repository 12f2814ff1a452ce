"""Keeps the services, which run on by themselves, from passing on a hung box's last good news."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from vidwatch.daemon.services.service import BoxView
from vidwatch.events import State
from vidwatch.status import BoxStatus

if TYPE_CHECKING:
    from vidwatch.report.incidents import Rgb

STALE_S = 10.0
HUNG = "the box's main loop has stopped, so nothing is being judged"


class FreshView:
    """A status is as old as its uptime has fallen behind the clock."""

    def __init__(self, view: BoxView) -> None:
        self._view = view
        self._started_s = time.monotonic() - view.status().uptime_s

    @property
    def state_dir(self) -> Path:
        return self._view.state_dir

    def status(self) -> BoxStatus:
        last = self._view.status()
        if time.monotonic() - self._started_s - last.uptime_s < STALE_S:
            return last
        state = State.ALARM if last.state is State.ALARM else State.UNKNOWN
        return BoxStatus(
            last.name, state, alarms=last.alarms, problems=(HUNG,), uptime_s=last.uptime_s
        )

    def thumbnail(self, name: str, /) -> "Rgb | None":
        return self._view.thumbnail(name)
