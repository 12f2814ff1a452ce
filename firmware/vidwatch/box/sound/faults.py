"""From a judge's events to faults."""

from collections.abc import Iterable

from vidwatch.audio.events import SoundEvent
from vidwatch.events import EventType, Fault
from vidwatch.tracking import LINGER_S


class SoundLog:
    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._ended: list[tuple[float, Fault]] = []

    def end(self, events: Iterable[SoundEvent], now_s: float) -> None:
        self._ended += [(now_s + LINGER_S, self._fault(each, is_over=True)) for each in events]

    def faults(self, lasting: Iterable[SoundEvent], now_s: float) -> tuple[Fault, ...]:
        """A dropout is known only once it is over, though another may yet join it."""
        self._ended = [(until_s, fault) for until_s, fault in self._ended if until_s > now_s]
        found = (self._fault(e, is_over=e.type is EventType.AUDIO_DROPOUT) for e in lasting)
        return (*(fault for _, fault in self._ended), *found)

    def _fault(self, event: SoundEvent, *, is_over: bool) -> Fault:
        what = self._subject, event.type, event.origin
        span = event.start_s, event.end_s if is_over else None
        return Fault(*what, *span, event.detail, event.minor, Fault.id_at(event.opened_s))
