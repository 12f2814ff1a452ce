"""Each of the box's judges, driven by recorded rows as its monitor drives it by live ones."""

import abc
from collections import deque
from dataclasses import replace
from typing import ClassVar

from vidwatch.audio.filters import STEP_S
from vidwatch.audio.judge import SoundJudge
from vidwatch.audio.measure import SoundRow
from vidwatch.box.reels import Judged
from vidwatch.box.sound.faults import SoundLog
from vidwatch.box.sound_pairs import HOLES
from vidwatch.config.pairs import pair_subjects
from vidwatch.events import SOUND_TYPES, Event, EventType, Fault, Health, Origin
from vidwatch.flight.heading import Heading, JudgeName
from vidwatch.flight.limits import Limits
from vidwatch.frame import VideoFormat
from vidwatch.link.judge.decision import LinkJudge
from vidwatch.link.judge.row import Row
from vidwatch.link.sound.judge import SoundLinkJudge
from vidwatch.link.sound.measure import LinkRow
from vidwatch.pair.comparator import GAP_S
from vidwatch.pair.failures import LEG_NAMES, Failure, FailureLog, Heard
from vidwatch.pair.judge import PairJudge
from vidwatch.pair.store import Timing
from vidwatch.picture.detector import DEAD_AIR, NoReferenceDetector
from vidwatch.tracking import FaultLog

PICTURE_TYPES = frozenset(each for each in EventType if each.is_picture)


class Playback(abc.ABC):
    row_type: ClassVar[type]
    types: ClassVar[frozenset[EventType]]  # of the faults that it finds

    def __init__(self, heading: Heading, limits: Limits) -> None:
        self.health = Health()  # its alarms are held until it has shown these types absent
        self._heading, self._limits = heading, limits

    @abc.abstractmethod
    def take(self, judged: Judged, now_s: float) -> None: ...

    @abc.abstractmethod
    def faults(self, now_s: float) -> list[Fault]: ...

    def skip(self) -> None:  # noqa: B027 - only frame numbers need closing up
        """The next row follows on from the last, though time has passed."""


class _PicturePlayback(Playback):
    row_type, types = Row, PICTURE_TYPES

    def __init__(self, heading: Heading, limits: Limits) -> None:
        super().__init__(heading, limits)
        self._log = FaultLog(heading.subject)
        self._format: VideoFormat | None = None
        self._number, self._skipped, self._is_skipping = 0, 0, False

    def skip(self) -> None:
        self._is_skipping = True

    def _renumbered(self, judged: Judged) -> Row:
        row = judged.row
        assert isinstance(row, Row) and judged.format
        if self._is_skipping:
            self._skipped, self._is_skipping = row.number - self._number - 1, False
        self._number = row.number - self._skipped
        self._log.mark(self._number, judged.time_s, judged.format.fps)
        first = row.vqm_from - self._skipped * (row.vqm_from > 0)
        return row._replace(number=self._number, vqm_from=first)


class AlonePlayback(_PicturePlayback):
    _judge: NoReferenceDetector | None = None

    def take(self, judged: Judged, now_s: float) -> None:
        if self._judge and (judged.row is None or judged.format != self._format):
            self._log.end(self._judge.finish(), now_s)
            self._judge = None
        if judged.row is not None:
            assert judged.format
            row, self._format = self._renumbered(judged), judged.format
            self._judge = self._judge or NoReferenceDetector(judged.format, self._limits.detect)
            self._log.end(self._judge.update(row.number, row.seen), now_s)
            for end in (self.health.received, self.health.sent):
                end.update(dict.fromkeys(self._judge.absent, judged.time_s))

    def faults(self, now_s: float) -> list[Fault]:
        return self._log.faults(self._judge.open if self._judge else [], now_s)


class LinkPlayback(_PicturePlayback):
    _judge: LinkJudge | None = None

    def take(self, judged: Judged, now_s: float) -> None:
        if self._judge and (judged.row is None or judged.format != self._format):
            self._log.end(self._judge.finish(), now_s)
        if judged.row is None:
            return
        assert judged.format
        if self._judge is None or judged.format != self._format:
            self._judge = LinkJudge(judged.format, self._limits.detect, self._limits.link)
        row, self._format = self._renumbered(judged), judged.format
        self._log.end(self._judge.update(row), now_s)
        seen = row.seen
        moving = () if seen.still or seen.lost or seen.empty or seen.calm else DEAD_AIR
        self.health.received.update(dict.fromkeys((*self._judge.absent, *moving), judged.time_s))
        self.health.sent.update(dict.fromkeys(self._judge.absent_at_source, judged.time_s))

    def faults(self, now_s: float) -> list[Fault]:
        faults = self._log.faults(self._judge.open if self._judge else [], now_s)
        is_own = self._heading.vantage.owner is None
        return [each for each in faults if is_own or each.type is not EventType.QUALITY]


class SoundPlayback(Playback):
    row_type, types = SoundRow, SOUND_TYPES

    def __init__(self, heading: Heading, limits: Limits) -> None:
        super().__init__(heading, limits)
        self._judge, self._log = SoundJudge(limits.audio), SoundLog(heading.subject)

    def take(self, judged: Judged, now_s: float) -> None:
        assert isinstance(judged.row, SoundRow)
        self._log.end(self._judge.update(judged.row), now_s)
        for end in (self.health.received, self.health.sent):
            end.update(dict.fromkeys(self._judge.absent, judged.time_s + STEP_S))

    def faults(self, now_s: float) -> list[Fault]:
        return list(self._log.faults(self._judge.open, now_s))


class LinkSoundPlayback(Playback):
    """Or the sound of a pair's leg, against the other's."""

    row_type, types = LinkRow, SOUND_TYPES

    def __init__(self, heading: Heading, limits: Limits) -> None:
        super().__init__(heading, limits)
        self._judge = SoundLinkJudge(limits.audio, limits.link.audio)
        self._log = SoundLog(heading.subject)

    def take(self, judged: Judged, now_s: float) -> None:
        assert isinstance(judged.row, LinkRow)
        judge, end_s = self._judge, judged.time_s + STEP_S
        self._log.end(judge.update(judged.row), now_s)
        absent = judge.absent if judged.row.channels else judge.absent | judge.absent_in_programme
        self.health.received.update(dict.fromkeys(absent, end_s))
        self.health.sent.update(dict.fromkeys(judge.absent_in_programme, end_s))

    def faults(self, now_s: float) -> list[Fault]:
        faults, vantage = self._log.faults(self._judge.open, now_s), self._heading.vantage
        if vantage.kind != "pair":
            return list(faults)
        is_leg = self._heading.subject != vantage.name
        return [
            each if is_leg else replace(each, origin=Origin.UNKNOWN)
            for each in faults
            if each.origin is Origin.LINK and (each.type in HOLES) == is_leg
        ]


class PairPlayback(Playback):
    row_type, types = Heard, frozenset({EventType.LEG_FAILURE})

    def __init__(self, heading: Heading, limits: Limits) -> None:
        super().__init__(heading, limits)
        legs = dict(zip(pair_subjects(heading.vantage.name), (*LEG_NAMES, None), strict=True))
        self._leg, self._log = legs[heading.subject], FaultLog(heading.subject)
        self._waiting: deque[tuple[Heard, float]] = deque()
        self._parts: tuple[PairJudge, FailureLog] | None = None

    def take(self, judged: Judged, now_s: float) -> None:
        heard, pair = judged.row, self._limits.pair
        if not isinstance(heard, Heard):
            self._log.end(self._own(self._parts[1].finish() if self._parts else []), now_s)
            self._parts, self._waiting = None, deque()
            return
        assert judged.format and pair
        fps = judged.format.fps
        if self._parts is None:
            timing = Timing.live(fps, pair.max_delay_s)
            self._parts = (
                PairJudge(timing.look_ahead),
                FailureLog(round(GAP_S * fps), timing.patience),
            )
        judge, failures = self._parts
        self._waiting.append((heard, judged.time_s))
        if verdict := judge.hear(heard.evidence):
            heard, time_s = self._waiting.popleft()
            ended = failures.add(verdict, heard)
            self._log.mark(failures.verdicts, time_s, fps)
            self._log.end(self._own(ended), now_s)
            if not failures.is_in_doubt:
                self.health.received[EventType.LEG_FAILURE] = now_s

    def faults(self, now_s: float) -> list[Fault]:
        return self._log.faults(self._own(self._parts[1].open if self._parts else []), now_s)

    def _own(self, failures: list[Failure]) -> list[Event]:
        return [each.event for each in failures if each.leg == self._leg]


PLAYBACKS: dict[JudgeName, type[Playback]] = {
    "picture": AlonePlayback,
    "link": LinkPlayback,
    "sound": SoundPlayback,
    "link_sound": LinkSoundPlayback,
    "pair": PairPlayback,
}
