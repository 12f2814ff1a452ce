"""From bad frames to faults: a run of frames becomes an event, and an event a fault with an id."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from vidwatch.events import Event, EventType, Fault, Origin

LINGER_S = 3.0  # an ended fault is stated again for so long


@dataclass(slots=True)
class FaultRun:
    opened: int  # the frame that began it; `first` may later move back
    first: int
    last: int
    type: EventType | None = None  # None until it is certain enough to be reported
    detail: str = ""
    frames: int = 0  # bad ones, so without the gaps that were bridged

    @property
    def length(self) -> int:
        return self.last - self.first + 1


class RunTracker:
    """Follows one kind of fault. A run is an event once it has a type and `least` frames."""

    def __init__(
        self, origin: Origin = Origin.LINK, type: EventType | None = None, least: int = 1
    ) -> None:
        self.run: FaultRun | None = None
        self.brief = 0  # runs that ended before they were events
        self._origin, self._type, self._least = origin, type, least
        self._ended: list[Event] = []

    @property
    def event(self) -> Event | None:
        run = self.run
        if run is None or run.type is None or run.length < self._least:
            return None
        return Event(run.type, self._origin, run.first, run.last, run.detail, run.opened)

    def extend(self, number: int, since: int | None = None, detail: str = "") -> FaultRun:
        """Add a bad frame. Hindsight may say `since` when. A run keeps its first `detail`."""
        run = self.run = self.run or FaultRun(number, number, number, self._type, detail)
        run.first, run.last = run.first if since is None else min(run.first, since), number
        run.frames += 1
        return run

    def withdraw(self) -> None:
        """The run was no fault after all."""
        self.run = None

    def close(self) -> None:
        if event := self.event:
            self._ended.append(event)
        elif self.run:
            self.brief += 1
        self.run = None

    def close_after(self, gap: int, number: int) -> None:
        if self.run and number - self.run.last > gap:
            self.close()

    def take_events(self) -> list[Event]:
        """Those that have ended since the last call."""
        ended, self._ended = self._ended, []
        return ended


class FaultLog:
    """Turns one subject's events, counted in frames, into faults on the box's clock."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        # Capture times jitter, so a frame's time is kept once it has been stated.
        self._stated_s: dict[int, float] = {}
        self._ended: list[tuple[float, Fault]] = []
        self._number, self._time_s, self._fps = 0, 0.0, 1.0

    def mark(self, number: int, time_s: float, fps: float) -> None:
        """Tie the newest frame to its capture time."""
        self._number, self._time_s, self._fps = number, time_s, fps

    def end(self, events: Iterable[Event], now_s: float) -> None:
        for event in events:
            fault = self._fault(event)
            end_s = max(fault.start_s, min(now_s, self._stated_time_of(event.last_frame + 1)))
            self._ended.append((now_s + LINGER_S, replace(fault, end_s=end_s)))

    def faults(self, lasting: Iterable[Event], now_s: float) -> list[Fault]:
        lasting = list(lasting)
        frames = (
            n for each in lasting for n in (each.first_frame, each.opened, each.last_frame + 1)
        )
        self._stated_s = {frame: self._stated_time_of(frame) for frame in frames}
        self._ended = [(until_s, fault) for until_s, fault in self._ended if until_s > now_s]
        return [*(fault for _, fault in self._ended), *map(self._fault, lasting)]

    def _fault(self, event: Event) -> Fault:
        start_s, opened_s = map(self._stated_time_of, (event.first_frame, event.opened))
        what = self._subject, event.type, event.origin
        return Fault(*what, start_s, detail=event.detail, id=Fault.id_at(opened_s))

    def _stated_time_of(self, number: int) -> float:
        return self._stated_s.get(number, self._time_of(number))

    def _time_of(self, number: int) -> float:
        return self._time_s - (self._number - number) / self._fps
