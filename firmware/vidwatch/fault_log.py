"""Turns a detector's events, counted in frames, into faults on the box's clock."""

from collections.abc import Iterable
from dataclasses import replace

from vidwatch.events import Event, Fault

LINGER_S = 3.0  # an ended fault is stated again for so long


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
