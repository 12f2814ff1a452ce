"""Follows each fault from report to report, and sees where one carries on from another."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from vidwatch.events import Alarm, EventType, Fault, Origin

Key = tuple[str, EventType, Origin]

SAME_MOMENT_S = 0.5
REMEMBER_S = 5.0


def key_of(item: Fault | Alarm) -> Key:
    return item.subject, item.type, item.origin


@dataclass(slots=True, eq=False)
class Span:
    fault: Fault  # as last reported
    seen_s: float
    end_s: float | None = None
    withdrawn: bool = False  # it left the reports without having ended
    dead_air_s: float = math.inf  # the start of the unbroken run of faults that led up to it
    expected_s: float = -math.inf  # when a schedule last excused it
    shown: bool = False  # it has been part of an alarm

    @property
    def excused(self) -> bool:
        return self.expected_s >= self.fault.start_s

    def lasted_s(self, now_s: float) -> float:
        start_s = self.fault.start_s
        if self.fault.origin is not Origin.LINK:
            start_s = min(start_s, self.dead_air_s)
        # A start that is stamped a little ahead of this report must not delay an instant alarm.
        return max(0.0, self.until_s(now_s) - max(start_s, self.expected_s))

    def until_s(self, now_s: float) -> float:
        return now_s if self.end_s is None else self.end_s

    def takes_over_from(self, old: "Span") -> bool:
        """Whether this is the same trouble under another name."""
        was, now = old.fault, self.fault
        if old.end_s is None or not now.type.is_picture:
            return False
        if was.type is EventType.NO_SIGNAL:
            # A signal that comes back black or frozen has not brought the programme back.
            blank = now.type.is_dead_air and now.origin is Origin.UNKNOWN
            return blank and self._touches(old, old.end_s)
        if not was.type.is_picture:
            return False
        if was.origin is now.origin or Origin.UNKNOWN in (was.origin, now.origin):
            return self._touches(old, old.end_s)
        # A link that recovers while the source is showing a still has recovered.
        restated = old.withdrawn or was.type is now.type
        same_start = abs(was.start_s - now.start_s) <= SAME_MOMENT_S
        return restated and same_start and self._touches(old, old.end_s)

    def join_run(self, old: "Span", now_s: float) -> None:
        was, now = old.fault, self.fault
        if key_of(was) == key_of(now) and now.type is not EventType.PICTURE_LOSS:
            return  # one still after another is a slide show
        if was.type is not now.type and not (was.type.is_dead_air and now.type.is_dead_air):
            return
        if now.type.is_picture and self._touches(old, old.until_s(now_s)):
            # A link fault hides the source, so it neither starts nor breaks dead air.
            began_s = math.inf if was.origin is Origin.LINK else was.start_s
            self.dead_air_s = min(self.dead_air_s, old.dead_air_s, began_s)
            self.expected_s = max(self.expected_s, old.expected_s)

    def _touches(self, old: "Span", old_until_s: float) -> bool:
        return (
            old.fault.subject == self.fault.subject
            and self.fault.start_s <= old_until_s + SAME_MOMENT_S
            and (self.end_s is None or self.end_s >= old_until_s)
        )


class Spans:
    def __init__(self) -> None:
        self.current: list[Span] = []

    def update(self, faults: Iterable[Fault], now_s: float) -> list[Span]:
        """Take one report. Returns the spans that are now forgotten."""
        new, missing = {fault.identity: fault for fault in faults}, []
        for span in self.current:
            if fault := new.pop(span.fault.identity, None):
                span.fault, span.seen_s, span.end_s = fault, now_s, fault.end_s
                span.withdrawn = False
            else:
                missing.append(span)
        for span in missing:
            if span.end_s is None:
                span.end_s, span.withdrawn = now_s, True
        for fault in sorted(new.values(), key=lambda fault: fault.start_s):
            span = Span(fault, now_s, fault.end_s)
            for old in self.current:
                span.join_run(old, now_s)
            self.current.append(span)
        forgotten = [span for span in missing if now_s - span.seen_s > REMEMBER_S]
        self.current = [span for span in self.current if span not in forgotten]
        return forgotten


def is_same_trouble(one: Key, other: Key) -> bool:
    """A link's fault hides what is sent, so it does not carry on a fault of the source."""
    (subject, kind, origin), (other_subject, other_kind, other_origin) = one, other
    is_alike = kind is other_kind or (kind.is_dead_air and other_kind.is_dead_air)
    is_apart = {origin, other_origin} == {Origin.LINK, Origin.SOURCE}
    return subject == other_subject and is_alike and (kind is EventType.NO_SIGNAL or not is_apart)
