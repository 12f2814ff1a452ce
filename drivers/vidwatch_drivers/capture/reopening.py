"""What every source does about failure: say why, wait a little longer each time, open again."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from vidwatch.errors import VidwatchError
from vidwatch.frame import Frame, VideoFormat
from vidwatch.ports import NoSignal

FIRST_PAUSE_S = 0.05
LONGEST_PAUSE_S = 2.0
SETTLED_S = 5.0  # a feed that fails sooner than this is still in the same outage

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())  # a command tells the reason itself; the daemon logs it


class Clock(Protocol):
    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Feed(Protocol):
    """A source while it is open. Opening or reading raises VidwatchError when it is no use."""

    def read(self, timeout_s: float) -> Frame | None:
        """The next frame, numbered from 0, or None if there is none yet."""

    def close(self) -> None: ...


class Ended(NoSignal):
    """There will never be another frame."""


class ReopeningSource:
    """Frame numbers run on through an outage with no gap, since this box lost nothing."""

    def __init__(
        self,
        label: str,
        open_feed: Callable[[], Feed],
        *,
        correct: Callable[[VideoFormat], VideoFormat] = lambda format: format,
        clock: Clock = time,
    ) -> None:
        self._label, self._open_feed, self._correct, self._clock = label, open_feed, correct, clock
        self._feed: Feed | None = None
        self._first_number = self._next_number = 0
        self._formats: tuple[VideoFormat, VideoFormat] | None = None  # as it comes, and corrected
        self._pause_s = FIRST_PAUSE_S
        self._opened_s = self._retry_s = float("-inf")
        self._reason: str | None = None
        self._logged: set[str] = set()

    def read(self, timeout_s: float) -> Frame:
        deadline_s = self._clock.monotonic() + timeout_s
        while True:
            try:
                if frame := self._try_until(deadline_s):
                    return self._accept(frame)
            except VidwatchError as error:
                self._fail(error)
            if (now_s := self._clock.monotonic()) >= deadline_s:
                if self._feed and now_s - self._opened_s > SETTLED_S:
                    self._reason = None  # what stopped it from opening is past
                raise NoSignal(self._reason or f"no frames come from {self._label}")

    def close(self) -> None:
        feed, self._feed = self._feed, None
        if feed:
            feed.close()

    def _try_until(self, deadline_s: float) -> Frame | None:
        if self._feed is None:
            self._clock.sleep(max(0.0, min(self._retry_s, deadline_s) - self._clock.monotonic()))
            if self._retry_s > deadline_s:
                return None
            self._feed = self._open_feed()
            self._opened_s, self._first_number = self._clock.monotonic(), self._next_number
        return self._feed.read(max(0.0, deadline_s - self._clock.monotonic()))

    def _accept(self, frame: Frame) -> Frame:
        self._reason = None
        if self._logged and self._clock.monotonic() - self._opened_s > SETTLED_S:
            log.info("%s: frames come again", self._label)
            self._logged.clear()
            self._pause_s = FIRST_PAUSE_S
        if self._formats is None or self._formats[0] is not frame.format:
            # An equal format keeps its object, which is the quickest to compare.
            corrected, old = self._correct(frame.format), self._formats and self._formats[1]
            self._formats = frame.format, old if old and old == corrected else corrected
        if self._next_number == self._first_number > 0:
            frame = replace(frame, discontinuity=True)
        self._next_number = self._first_number + frame.number + 1
        return frame.relabelled(self._formats[1], self._next_number - 1, frame.time_s)

    def _fail(self, error: VidwatchError) -> None:
        self.close()
        self._reason = str(error)
        if self._reason not in self._logged and len(self._logged) < 8:
            log.warning("%s: %s", self._label, self._reason)
            self._logged.add(self._reason)
        pause_s = float("inf") if isinstance(error, Ended) else self._pause_s
        self._retry_s = self._clock.monotonic() + pause_s
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
