"""The no-reference detector, shown only those frames of a link whose faults have one origin."""

from dataclasses import replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import VideoFormat
from vidwatch.link.judge import parameters as p
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.detector import NoReferenceDetector


class Alone:
    def __init__(self, format: VideoFormat, settings: DetectorSettings, origin: Origin) -> None:
        self._detector = NoReferenceDetector(format, settings, origin)
        self._max_repeats, self._sure = settings.freeze.max_repeats, p.SURE_STILL_S * format.fps
        self._shown = self._still = self._blank = 0
        self._stood = -1  # the newest frame at which the received picture had stood still too

    @property
    def open(self) -> list[Event]:
        return [] if self._detector.is_quiet else self._believed(self._detector.open)

    @property
    def absent(self) -> tuple[EventType, ...]:
        return self._detector.absent

    def show(self, number: int, seen: Symptoms) -> list[Event]:
        self._stood = number
        return self._update(number, seen)

    def show_sent(self, number: int, sent: Symptoms, seen: Symptoms) -> list[Event]:
        """Makes up what does not cross the side channel."""
        self._still = self._still + 1 if sent.still else 0
        self._blank = self._blank + 1 if sent.lost or sent.empty else 0
        if seen.still_for > self._max_repeats:
            self._stood = number
        if self._still or sent.lost or sent.blocky:
            lost_for = self._blank * sent.lost
            sent = replace(sent, still_for=self._still, lost_for=lost_for, where=seen.where)
        return self._update(number, sent)

    def dismiss(self) -> list[Event]:
        was_shown, self._shown, self._still, self._blank = self._shown, 0, 0, 0
        return self._believed(self._detector.finish()) if was_shown else []

    def _update(self, number: int, symptoms: Symptoms) -> list[Event]:
        self._shown += 1
        if max(symptoms.still_for, symptoms.lost_for) > self._shown:
            still_for, lost_for = (
                min(n, self._shown) for n in (symptoms.still_for, symptoms.lost_for)
            )
            symptoms = replace(symptoms, still_for=still_for, lost_for=lost_for)
        ended = self._detector.update(number, symptoms)
        return ended and self._believed(ended)

    def _believed(self, events: list[Event]) -> list[Event]:
        """A short still that only one end has seen was a quiet moment."""
        return [
            each
            for each in events
            if each.type is not EventType.FREEZE
            or each.first_frame <= self._stood
            or each.last_frame - each.first_frame >= self._sure
        ]
