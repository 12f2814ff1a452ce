"""The thread that writes to disk, so that nothing else waits for it."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.alarms.handling import Handling
from vidwatch.alarms.notes import OperatorNote
from vidwatch.alarms.spans import key_of
from vidwatch.config.monitoring import HistorySettings
from vidwatch.events import Alarm, Origin
from vidwatch.report.archive import Archive
from vidwatch.report.records import Second
from vidwatch.status import Booking, BoxStatus

CLEAR_WAIT_S = 2.0
STUCK_S = 30.0
CLOSE_WAIT_S = 5.0
TICK_S = 1.5  # it is woken for each second's sample; this is for a caller that has stopped
MAX_CHANGES, MAX_SAMPLES, MAX_FLUSHES = 10_000, 600, 64


@dataclass(frozen=True, slots=True)
class _Held:
    change: AlarmChange
    number: int
    until_s: float


class Recorder:
    """No call blocks or fails. `flush` is for any thread; the rest, the board's.

    All times are the caller's, so a simulated clock works as well as the real one.
    """

    def __init__(
        self,
        state_dir: Path,
        settings: HistorySettings,
        on_seconds: Callable[[list[Second]], None] = lambda _: None,
    ) -> None:
        self._on_seconds = on_seconds
        self._archive = Archive(state_dir, settings)
        self._changes: deque[tuple[AlarmChange, float, int]] = deque(maxlen=MAX_CHANGES)
        self._samples: deque[Callable[[], list[Second]]] = deque(maxlen=MAX_SAMPLES)
        self._notes: deque[OperatorNote] = deque(maxlen=MAX_CHANGES)
        self._handlings: deque[Handling] = deque(maxlen=1)
        self._flushes: deque[Future[None]] = deque(maxlen=MAX_FLUSHES)
        self._bookings: list[Booking] = []
        self._kept: Handling | None = None
        self._held: list[_Held] = []
        self._told = self._dealt_with = 0  # changes, counted
        self._now_s: float | None = None
        self._worked_s: float | None = None
        self._sample_s = -math.inf
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def problems(self) -> tuple[str, ...]:
        if not self.alive and not self._closing:
            return ("the recorder has failed; no history is kept",)
        if self._now_s and self._worked_s and self._now_s - self._worked_s > STUCK_S:
            return ("the disk does not answer; the history waits in memory",)
        return self._archive.problems

    def reconfigure(self, settings: HistorySettings) -> None:
        self._archive.settings = settings

    def pass_on(self, changes: Iterable[AlarmChange], now_s: float) -> list[AlarmChange]:
        """Store changes, and return those that may be announced now. Call it on every tick.

        A clear is held back until it is on the disk, or the disk has failed to take it.
        """
        self._set_time(now_s)
        ready = self._release(lambda held: held.number <= self._dealt_with or now_s >= held.until_s)
        for change in changes:
            self._told += 1
            self._changes.append((change, now_s, self._told))
            self._wake.set()
            if change.kind is ChangeKind.CLEARED:
                self._held.append(_Held(change, self._told, now_s + CLEAR_WAIT_S))
            else:
                # A raise waits for nothing, and must not overtake its own earlier clear.
                ready += [*self._release(partial(_is_of, change.alarm)), change]
        return ready

    def shown(self, alarms: Iterable[Alarm]) -> tuple[Alarm, ...]:
        """The board's alarms, and those whose clear is still held back."""
        return (*alarms, *(held.change.alarm for held in self._held))

    def keep(self, handling: Handling) -> None:
        if handling != self._kept:
            self._kept = handling
            self._handlings.append(handling)
            self._wake.set()

    def sample(
        self,
        status: BoxStatus,
        now_s: float,
        wall: datetime,
        held_off: Mapping[tuple[str, Origin], int],
        bookings: Iterable[Booking] = (),
    ) -> None:
        """Takes one status a second, however often it is called."""
        self._set_time(now_s)
        self._bookings += bookings
        if now_s >= self._sample_s:
            # Keep the beat, unless the caller has stalled: those seconds were not monitored.
            self._sample_s = (self._sample_s if now_s < self._sample_s + 1 else now_s) + 1
            measure, booked, self._bookings = self._archive.measure, self._bookings, []
            self._samples.append(partial(measure, status, now_s, wall, dict(held_off), booked))
            self._wake.set()

    def note(self, notes: Iterable[OperatorNote]) -> None:
        self._notes += notes
        self._wake.set()

    def flush(self) -> Future[None]:
        """Write the batch of measurements now, for someone who is about to read the history."""
        self._flushes.append(tried := Future[None]())
        self._wake.set()
        return tried

    def close(self) -> None:
        """Close the open events and write everything, unless the disk does not answer."""
        self._closing = True
        self._wake.set()
        self._thread.join(CLOSE_WAIT_S)

    def _set_time(self, now_s: float) -> None:
        self._now_s = now_s
        if self._worked_s is None:
            self._worked_s = now_s

    def _release(self, is_ready: Callable[[_Held], bool]) -> list[AlarmChange]:
        ready = [held for held in self._held if is_ready(held)]
        self._held = [held for held in self._held if held not in ready]
        return [held.change for held in ready]

    def _run(self) -> None:
        closing = False
        while not closing:
            self._wake.wait(TICK_S)
            self._wake.clear()
            closing, now_s = self._closing, self._now_s
            self._work(now_s or 0.0)
            self._worked_s = now_s
        self._archive.close(self._now_s or 0.0)

    def _work(self, now_s: float) -> None:
        archive, number = self._archive, self._dealt_with
        flushes = [self._flushes.popleft() for _ in range(len(self._flushes))]
        while self._samples:
            self._on_seconds(self._samples.popleft()())
        while self._notes:
            archive.note(self._notes.popleft())
        while self._changes:
            change, told_s, number = self._changes.popleft()
            archive.tell(change, told_s)
        if self._handlings:
            archive.handling = self._handlings.popleft()
        archive.write(now_s, at_once=bool(flushes))
        self._dealt_with = number
        for tried in flushes:
            if tried.set_running_or_notify_cancel():
                tried.set_result(None)
        archive.tidy(now_s)


def _is_of(alarm: Alarm, held: _Held) -> bool:
    return key_of(held.change.alarm) == key_of(alarm)
