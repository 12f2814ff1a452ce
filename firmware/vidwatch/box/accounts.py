"""The stretches of time that count against a link, a pair or an input, each booked once."""

import math
from collections.abc import Iterable

from vidwatch.events import EventType, Fault
from vidwatch.status import Booking, SubjectKind


class Accounts:
    """Faults are stated again and again, so it keeps how far each type has been booked."""

    def __init__(self) -> None:
        self._booked_s: dict[tuple[SubjectKind, str, EventType], float] = {}
        self._settled: dict[tuple[str, object], float] = {}
        self._bookings: list[Booking] = []

    def book(self, kind: SubjectKind, name: str, faults: Iterable[Fault], now_s: float) -> None:
        for fault in sorted(faults, key=lambda fault: fault.start_s):
            key = kind, name, fault.type
            start_s = max(fault.start_s, self._booked_s.get(key, -math.inf))
            end_s = now_s if fault.end_s is None else fault.end_s
            if end_s > start_s:
                self._booked_s[key] = end_s
                self._bookings.append(Booking(kind, name, fault.type, start_s, end_s))

    def excuse(self, kind: SubjectKind, name: str, faults: Iterable[Fault], now_s: float) -> None:
        """These faults are not to be booked up to now, even if they go on."""
        self._booked_s |= {(kind, name, fault.type): now_s for fault in faults}

    def settle(self, name: str, faults: Iterable[Fault], now_s: float) -> None:
        for fault in faults:
            if fault.end_s is not None and (name, fault.identity) not in self._settled:
                span = fault.start_s, fault.end_s
                self._bookings.append(Booking("link", name, fault.type, *span, fault.origin))
            self._settled[name, fault.identity] = now_s
        self._settled = {key: at_s for key, at_s in self._settled.items() if at_s > now_s - 60}

    def take(self) -> list[Booking]:
        taken, self._bookings = self._bookings, []
        return taken
