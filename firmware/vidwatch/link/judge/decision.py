"""Compared frames in, events out: each fault once, of the most specific type, with its origin."""

from dataclasses import replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import QualitySettings
from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import VideoFormat
from vidwatch.link.align.lock import FrameMatch
from vidwatch.link.judge.breakup import LinkBreakup
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.judge.freeze import LinkFreeze
from vidwatch.link.judge.loss import LinkLoss
from vidwatch.link.judge.quality import QualityLimits
from vidwatch.link.vqm.score import VqmScore
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.detector import NoReferenceDetector

BLIND_S = 0.5  # without source frames for less, the judge just waits


class _OneOrigin:
    """The no-reference detector, shown only the frames whose faults have one origin."""

    def __init__(self, format: VideoFormat, settings: DetectorSettings, origin: Origin) -> None:
        self._detector = NoReferenceDetector(format, settings, origin)
        self._shown = self._still = self._blank = 0

    @property
    def open(self) -> list[Event]:
        return self._detector.open

    @property
    def absent(self) -> tuple[EventType, ...]:
        return self._detector.absent

    def show(self, number: int, symptoms: Symptoms) -> list[Event]:
        self._shown += 1
        if max(symptoms.still_for, symptoms.lost_for) > self._shown:
            still_for, lost_for = (
                min(n, self._shown) for n in (symptoms.still_for, symptoms.lost_for)
            )
            symptoms = replace(symptoms, still_for=still_for, lost_for=lost_for)
        return self._detector.update(number, symptoms)

    def show_sent(self, number: int, sent: Symptoms, where: str) -> list[Event]:
        """Makes up what does not cross the side channel."""
        self._still = self._still + 1 if sent.still else 0
        self._blank = self._blank + 1 if sent.lost or sent.empty else 0
        lost_for = self._blank * sent.lost
        return self.show(
            number, replace(sent, still_for=self._still, lost_for=lost_for, where=where)
        )

    def dismiss(self) -> list[Event]:
        was_shown, self._shown, self._still, self._blank = self._shown, 0, 0, 0
        return self._detector.finish() if was_shown else []


def _is_explained(frame: Comparison, guess: FrameMatch) -> bool:
    """Whether a guessed source frame accounts for what arrives. If not, it must hide no fault."""
    seen, sent = frame.symptoms, guess.source.symptoms
    is_frozen = seen.still and not (sent.still or sent.calm)
    return guess.alike and not (frame.no_match or is_frozen or (seen.lost and not sent.lost))


class LinkJudge:
    def __init__(
        self, format: VideoFormat, detect: DetectorSettings, quality: QualitySettings
    ) -> None:
        self.format = format
        self.frames = self.errored_frames = 0
        self.last_fault = -1  # the newest frame that was unseen, or had a link fault but quality
        self._fps = format.fps
        self._loss = LinkLoss(format.fps)
        self._breakup = LinkBreakup(format.fps, detect.blocky.percent)
        self._freeze = LinkFreeze(detect.freeze.max_repeats)
        self._quality = QualityLimits(quality, format.fps)
        self._trackers = (self._loss, self._freeze, self._breakup, self._quality)
        self._source = _OneOrigin(format, detect, Origin.SOURCE)
        self._unknown = _OneOrigin(format, detect, Origin.UNKNOWN)
        self._blind = 0
        # Of the last frame: whether it was judged, and the faults that it rules out at each end.
        self.has_judged = False
        self.absent: tuple[EventType, ...] = ()
        self.absent_at_source: tuple[EventType, ...] = ()

    @property
    def brief(self) -> int:
        """Link faults too short to be events."""
        return self._loss.brief + self._freeze.brief + self._breakup.brief

    @property
    def is_impaired(self) -> bool:
        """Whether the picture is the right one, but damaged or poor."""
        return self._breakup.leader is EventType.CORRUPTION or self._quality.event is not None

    @property
    def open(self) -> list[Event]:
        own = [event for tracker in self._trackers if (event := tracker.event)]
        return own + self._source.open + self._unknown.open

    def update(self, frame: Comparison) -> list[Event]:
        """Take the next frame; return the events that have just ended."""
        self.has_judged, self.absent, self.absent_at_source = True, (), ()
        if frame.match is not None and (frame.locked or _is_explained(frame, frame.match)):
            self._blind = 0
            ended = self._unknown.dismiss() + self._with_source(frame, frame.match)
        elif frame.no_match and not (frame.symptoms.lost or frame.symptoms.empty):
            self._breakup.update(frame, None)
            ended = self._unknown.dismiss() + self._source.dismiss()
        else:
            self.has_judged = False
            ended = self._without_source(frame)
        return ended + self._take_ended()

    def update_vqm(self, score: VqmScore | None, first_frame: int) -> None:
        self._quality.update_vqm(score if self.last_fault < first_frame else None)

    def finish(self) -> list[Event]:
        for tracker in self._trackers:
            tracker.close()
        return self._source.dismiss() + self._unknown.dismiss() + self._take_ended()

    def _with_source(self, frame: Comparison, match: FrameMatch) -> list[Event]:
        is_faulty = self._has_link_fault(frame, match) if frame.locked else self._stand_down()
        is_in_place = frame.locked and match.shown is match.source
        self._quality.update(frame.number, frame.mse if is_in_place and not is_faulty else None)
        self.frames += 1
        if is_faulty:
            self.last_fault = frame.number
        if (
            any(tracker.event for tracker in (self._loss, self._freeze, self._breakup))
            and is_faulty
        ):
            self.errored_frames += 1
            return self._source.dismiss()
        self.errored_frames += self._quality.event is not None
        ended = self._source.show_sent(frame.number, match.source.symptoms, frame.symptoms.where)
        self.absent_at_source = self._source.absent
        if not any(tracker.run for tracker in self._trackers):
            self.absent = tuple(each for each in EventType if each.is_picture)
        return ended

    def _has_link_fault(self, frame: Comparison, match: FrameMatch) -> bool:
        # Bars stand still, and the wrong programme may fade to black. It is still one fault.
        is_mismatch = self._breakup.leader is EventType.MISMATCH
        is_mismatch &= self._breakup.event is not None or not frame.symptoms.empty
        if is_mismatch and self._breakup.update(frame, match):
            return True
        if self._loss.update(frame, match):
            self._freeze.close()
            self._breakup.close()
            return True
        if self._freeze.update(frame, match):
            if self._freeze.event:
                self._breakup.close()
            return True
        # While a dark source hides whether a loss has ended, what little shows is no new fault.
        return not (is_mismatch or self._loss.event) and self._breakup.update(frame, match)

    def _stand_down(self) -> bool:
        for tracker in self._trackers:
            tracker.close()
        return False

    def _without_source(self, frame: Comparison) -> list[Event]:
        self._blind += 1
        if frame.locked and self._blind <= BLIND_S * self._fps:
            return []
        self._stand_down()
        self.last_fault = frame.number  # its features may yet come, and be scored as poor quality
        self._quality.update_vqm(None)
        return self._source.dismiss() + self._unknown.show(frame.number, frame.symptoms)

    def _take_ended(self) -> list[Event]:
        return [event for tracker in self._trackers for event in tracker.take_events()]
