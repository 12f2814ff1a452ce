"""Symptoms in, events out: one event for each fault, of the most specific type."""

from vidwatch.config.detectors import DetectorSettings
from vidwatch.events import PROGRAMME_HOLD_S, Event, EventType, Origin
from vidwatch.frame import VideoFormat
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.blockiness import LONGEST_GOP_S
from vidwatch.picture.freeze import PATIENCE_S, SETTLED
from vidwatch.picture.loss import FADE_IN_FRAMES
from vidwatch.tracking import RunTracker

PULSE_FRAMES = 12  # a codec may refine a still picture for so long after an I-frame
BLOCKY_FRAMES = 3  # fewer are a codec catching up after a cut
BLOCKY_GAP_S = 0.6  # a grid may show only near each I-frame
BLOCKY_PAUSE_S = 2.0
COLOUR_S = 0.5  # longer than a flash of colour in a title or a wipe
DEAD_AIR = EventType.FREEZE, EventType.PICTURE_LOSS


class NoReferenceDetector:
    """`open` holds the events that last; `brief` counts the faults too short to be one.

    An open event may yet be withdrawn, when the picture turns out to drift or to fade in.
    """

    def __init__(
        self, format: VideoFormat, settings: DetectorSettings, origin: Origin = Origin.UNKNOWN
    ) -> None:
        self._loss = RunTracker(origin, EventType.PICTURE_LOSS)
        self._freeze = RunTracker(origin, EventType.FREEZE, settings.freeze.max_repeats + 1)
        self._blocky = RunTracker(origin, EventType.BLOCKY, BLOCKY_FRAMES)
        self._corruption = RunTracker(origin, EventType.CORRUPTION)
        self._colour = RunTracker(origin, EventType.COLOUR, round(COLOUR_S * format.fps))
        self._trackers = self._loss, self._freeze, self._blocky, self._corruption, self._colour
        self.absent: tuple[EventType, ...] = ()  # the faults that the last frame rules out
        self.is_quiet = True  # no run is being followed
        self.errored_frames = 0  # in a fault, less the programme's own short holds
        self._fps, self._watched, self._gauged, self._counted = format.fps, 0, 0, -1
        self._fade_frames = round(settings.picture_loss.fade_s * format.fps)
        self._gap = round(BLOCKY_GAP_S * format.fps)
        self._pause = round(BLOCKY_PAUSE_S * format.fps)
        self._clear_for = 0  # frames that showed a moving picture without blocks
        self._pulsing = 0  # calm frames since a freeze was last still
        self._unclaimed = 0  # a freeze reaches back no further than this frame

    @property
    def open(self) -> list[Event]:
        if self.is_quiet:
            return []
        return [event for tracker in self._trackers if tracker.run and (event := tracker.event)]

    @property
    def brief(self) -> int:
        return sum(tracker.brief for tracker in self._trackers)

    def update(self, number: int, symptoms: Symptoms) -> list[Event]:
        """Take the next frame's symptoms; return the events that have just ended."""
        if self.is_quiet and not symptoms.shows_a_fault:
            self._pulsing, self._clear_for = 0, self._clear_for + 1
            self._rule_out(symptoms)
            return []
        self._follow_loss(number, symptoms)
        self._follow_freeze(number, symptoms)
        self._follow_damage(number, symptoms)
        self._follow_blocks(number, symptoms)
        if symptoms.discoloured and not symptoms.lost:
            self._colour.extend(number, detail="the chroma is at an extreme")
        elif not symptoms.empty:
            self._colour.close_after(self._gap, number)
        self._rule_out(symptoms)
        self._count()
        self.is_quiet = not any(tracker.run for tracker in self._trackers)
        return self._take_ended()

    def finish(self) -> list[Event]:
        self._watched = self._gauged = 0
        for tracker in self._trackers:
            tracker.close()
        return self._take_ended()

    def _take_ended(self) -> list[Event]:
        return [event for tracker in self._trackers for event in tracker.take_events()]

    def _rule_out(self, seen: Symptoms) -> None:
        """A fresh detector needs time to tell a coded still from a quiet room."""
        self._watched += 1
        self._gauged = 0 if seen.blockiness is None else self._gauged + 1
        is_plain = seen.motion > 0 and not seen.calm
        is_seen = is_plain or self._watched > (PATIENCE_S + 1) * self._fps
        is_dead = seen.still or seen.lost or seen.empty or self._freeze.event
        self.absent = DEAD_AIR if is_seen and not is_dead else ()
        if self.absent and self._gauged > LONGEST_GOP_S * self._fps and not self._blocky.run:
            self.absent += (EventType.BLOCKY,)
        if not (seen.damaged or self._corruption.run):
            self.absent += (EventType.CORRUPTION,)
        if not (self._colour.run or seen.empty):
            self.absent += (EventType.COLOUR,)

    def _count(self) -> None:
        for event in self.open:
            length = event.last_frame - event.first_frame + 1
            if not event.type.is_dead_air or length >= PROGRAMME_HOLD_S * self._fps:
                self.errored_frames += max(0, min(length, event.last_frame - self._counted))
                self._counted = max(self._counted, event.last_frame)

    def _follow_loss(self, number: int, symptoms: Symptoms) -> None:
        loss = self._loss
        if symptoms.lost:
            if symptoms.lost_for == 1:
                loss.close()
            loss.extend(number, number - max(1, symptoms.lost_for) + 1, symptoms.where)
        elif symptoms.faded_in and loss.run and loss.run.length <= self._fade_frames:
            loss.withdraw()
        else:
            loss.close_after(FADE_IN_FRAMES - 1, number)

    def _follow_freeze(self, number: int, symptoms: Symptoms) -> None:
        freeze, blank = self._freeze, symptoms.lost or symptoms.empty
        stood = max(1, symptoms.still_for) if symptoms.still and not blank else 0
        if stood and (not self._pulsing or stood >= SETTLED):
            self._pulsing = 0
            freeze.extend(number, max(number - stood + 1, self._unclaimed))
            return
        if symptoms.drifted and not self._pulsing:
            freeze.withdraw()
        event = freeze.event
        if event and symptoms.calm and not blank and self._pulsing < PULSE_FRAMES:
            self._pulsing += 1
            return
        if blank:
            self._unclaimed = number + 1
        elif event:
            self._unclaimed = event.last_frame + 2
        self._pulsing = 0
        freeze.close()
        if stood:
            freeze.extend(number, number - stood + 1)

    def _follow_damage(self, number: int, symptoms: Symptoms) -> None:
        if symptoms.damaged and not (symptoms.lost or self._freeze.event):
            self._corruption.extend(number, detail="lost packets or decoder errors")
        else:
            self._corruption.close_after(self._gap, number)

    def _follow_blocks(self, number: int, symptoms: Symptoms) -> None:
        blocky, frozen = self._blocky, self._freeze.event
        if symptoms.lost or frozen or symptoms.damaged:
            # What these frames show belongs to the other fault. A short one splits no run.
            if blocky.run and frozen and not symptoms.lost:
                blocky.run.last = min(blocky.run.last, frozen.first_frame - 1)
            if blocky.run and blocky.run.length < 1:
                blocky.withdraw()
            blocky.close_after(self._pause, number)
        elif symptoms.blocky:
            self._clear_for = 0
            blocky.extend(number, detail=f"{symptoms.where}, BLK {symptoms.blockiness or 0:.0f} %")
        else:
            self._clear_for += 1
            if self._clear_for > self._gap:
                blocky.close()
