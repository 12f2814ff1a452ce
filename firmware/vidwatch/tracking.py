"""A run of faulty frames on its way to being an event."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from vidwatch.events import Event, EventType, Fault, Origin

LINGER_S = 3.0  # an ended fault is stated again for so long


@dataclass(slots=True)
class FaultRun:
    first: int
    last: int
    type: EventType | None = None  # None until it is certain enough to be reported
    detail: str = ""

    @property
    def length(self) -> int:
        return self.last - self.first + 1

    @property
    def event(self) -> Event | None:
        if self.type is None:
            return None
        return Event(self.type, Origin.LINK, self.first, self.last, self.detail)


class RunTracker:
    """Follows one kind of link fault."""

    def __init__(self) -> None:
        self.spell: FaultRun | None = None
        self.brief = 0  # spells that ended before they were events
        self._ended: list[Event] = []

    @property
    def event(self) -> Event | None:
        return self.spell.event if self.spell else None

    def extend(self, number: int) -> FaultRun:
        self.spell = self.spell or FaultRun(number, number)
        self.spell.last = number
        return self.spell

    def close(self) -> None:
        if event := self.event:
            self._ended.append(event)
        elif self.spell:
            self.brief += 1
        self.spell = None

    def take_events(self) -> list[Event]:
        """Those that have ended since the last call."""
        ended, self._ended = self._ended, []
        return ended

    def close_after(self, gap: int, number: int) -> None:
        if self.spell and number - self.spell.last > gap:
            self.close()


class FaultLog:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._starts_s: dict[int, float] = {}  # by first frame, so that a start never wanders
        self._ended: list[tuple[float, Fault]] = []
        self._number, self._time_s, self._fps = 0, 0.0, 1.0

    def mark(self, number: int, time_s: float, fps: float) -> None:
        """Tie the newest frame to its capture time."""
        self._number, self._time_s, self._fps = number, time_s, fps

    def end(self, events: Iterable[Event], now_s: float) -> None:
        for event in events:
            fault = self._fault(event)
            end_s = max(fault.start_s, min(now_s, self._time_of(event.last_frame + 1)))
            self._ended.append((now_s + LINGER_S, replace(fault, end_s=end_s)))

    def faults(self, lasting: Iterable[Event], now_s: float) -> list[Fault]:
        faults = {event: self._fault(event) for event in lasting}
        self._starts_s = {event.first_frame: fault.start_s for event, fault in faults.items()}
        self._ended = [(until_s, fault) for until_s, fault in self._ended if until_s > now_s]
        return [*(fault for _, fault in self._ended), *faults.values()]

    def _fault(self, event: Event) -> Fault:
        start_s = self._starts_s.get(event.first_frame, self._time_of(event.first_frame))
        return Fault(self._subject, event.type, event.origin, start_s, detail=event.detail)

    def _time_of(self, number: int) -> float:
        return self._time_s - (self._number - number) / self._fps
