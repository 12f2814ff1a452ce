"""Symptoms in, events out: one event for each fault, of the most specific type."""

from vidwatch.config.detectors import DetectorSettings
from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import VideoFormat
from vidwatch.picture.freeze import SETTLED
from vidwatch.picture.loss import FADE_IN_FRAMES
from vidwatch.picture.symptoms import Symptoms

PULSE_FRAMES = 12  # a codec may refine a still picture for so long after an I-frame
BLOCKY_FRAMES = 3  # fewer are a codec catching up after a cut
BLOCKY_GAP_S = 0.6  # a grid may show only near each I-frame
BLOCKY_PAUSE_S = 2.0


class _Spell:
    """Frames with one symptom, which are an event once there are enough of them."""

    def __init__(self, type: EventType, least: int) -> None:
        self._type, self._least = type, least
        self.first = self.last = self.count = 0
        self.detail = ""

    def extend(self, first: int, last: int, detail: str = "") -> None:
        if not self.count:
            self.first, self.detail = first, detail
        self.first, self.last = min(self.first, first), last
        self.count += 1

    @property
    def event(self) -> Event | None:
        if not self.count or self.last - self.first + 1 < self._least:
            return None
        return Event(self._type, Origin.UNKNOWN, self.first, self.last, self.detail)


class NoReferenceDetector:
    """`open` holds the events that last; `brief` counts the faults too short to be one.

    An open event may yet be withdrawn, when the picture turns out to drift or to fade in.
    """

    def __init__(self, format: VideoFormat, settings: DetectorSettings) -> None:
        self._freeze = _Spell(EventType.FREEZE, settings.freeze.max_repeats + 1)
        self._loss = _Spell(EventType.PICTURE_LOSS, 1)
        self._blocky = _Spell(EventType.BLOCKY, BLOCKY_FRAMES)
        self._fade_frames = round(settings.picture_loss.fade_s * format.fps)
        self._gap = round(BLOCKY_GAP_S * format.fps)
        self._pause = round(BLOCKY_PAUSE_S * format.fps)
        self._clear_for = 0  # frames that showed a moving picture without blocks
        self._pulsing = 0  # calm frames since a freeze was last still
        self._unclaimed = 0  # a freeze reaches back no further than this frame
        self._ended: list[Event] = []
        self.brief = 0

    @property
    def open(self) -> tuple[Event, ...]:
        events = (spell.event for spell in (self._loss, self._freeze, self._blocky))
        return tuple(event for event in events if event)

    def update(self, number: int, symptoms: Symptoms) -> list[Event]:
        """Take the next frame's symptoms; return the events that have just ended."""
        self._ended = []
        self._follow_loss(number, symptoms)
        self._follow_freeze(number, symptoms)
        self._follow_blocks(number, symptoms)
        return self._ended

    def finish(self) -> list[Event]:
        self._ended = []
        for spell in (self._loss, self._freeze, self._blocky):
            self._end(spell)
        return self._ended

    def _follow_loss(self, number: int, symptoms: Symptoms) -> None:
        loss = self._loss
        if symptoms.lost:
            if symptoms.lost_for == 1:
                self._end(loss)
            loss.extend(number - max(1, symptoms.lost_for) + 1, number, symptoms.where)
        elif symptoms.faded_in and loss.last - loss.first < self._fade_frames:
            loss.count = 0
        elif number - loss.last >= FADE_IN_FRAMES:
            self._end(loss)

    def _follow_freeze(self, number: int, symptoms: Symptoms) -> None:
        freeze, blank = self._freeze, symptoms.lost or symptoms.empty
        stood = max(1, symptoms.still_for) if symptoms.still and not blank else 0
        if stood and (not self._pulsing or stood >= SETTLED):
            self._pulsing = 0
            freeze.extend(max(number - stood + 1, self._unclaimed), number)
            return
        if symptoms.drifted and not self._pulsing:
            freeze.count = 0
        if freeze.event and symptoms.calm and not blank and self._pulsing < PULSE_FRAMES:
            self._pulsing += 1
            return
        if blank or freeze.event:
            self._unclaimed = number + 1 if blank else freeze.last + 2
        self._pulsing = 0
        self._end(freeze)
        if stood:
            freeze.extend(number - stood + 1, number)

    def _follow_blocks(self, number: int, symptoms: Symptoms) -> None:
        blocky = self._blocky
        if symptoms.lost or self._freeze.event:
            # What these frames show belongs to the other fault. A short one splits no spell.
            if not symptoms.lost:
                blocky.last = min(blocky.last, self._freeze.first - 1)
            if blocky.last < blocky.first:
                blocky.count = 0
            elif number - blocky.last > self._pause:
                self._end(blocky)
        elif symptoms.blocky:
            self._clear_for = 0
            blocky.extend(number, number, f"{symptoms.where}, BLK {symptoms.blockiness:.0f} %")
        else:
            self._clear_for += 1
            if self._clear_for > self._gap:
                self._end(blocky)

    def _end(self, spell: _Spell) -> None:
        if event := spell.event:
            self._ended.append(event)
        elif spell.count:
            self.brief += 1
        spell.count = 0
