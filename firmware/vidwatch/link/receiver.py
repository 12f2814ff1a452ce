"""The downstream end of a link: packets and pictures in, faults and measurements out."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.events import Event, EventType, Fault, Health, Origin
from vidwatch.frame import VideoFormat
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.comparator import Comparator, Compared
from vidwatch.link.examiner import Extracted
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.judge.decision import LinkJudge
from vidwatch.link.judge.reading import MOST_READINGS
from vidwatch.link.judge.row import Row
from vidwatch.link.masks import MAX_SENT_MASKS
from vidwatch.link.side_channel import BitRateMeter, Lateness
from vidwatch.link.source import SourceStream
from vidwatch.link.stream.features import Plan
from vidwatch.link.stream.frames import decode_batch
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.vqm.score import VqmSecond
from vidwatch.picture.analyser import AnalysedFrame, Symptoms
from vidwatch.region import Region, Shares
from vidwatch.status import LinkSight
from vidwatch.tracking import FaultLog, RunTracker

NETWORK_S = 0.5  # allowed for features to arrive
BATCH_S = 0.1  # each frame's pixels flush the judge's code from the cache, so it takes several
AFTER_GAP_S = 3.0  # in the sender's features, before which too few have come for a search to fail
PAIRINGS = 32  # more than are judged between two ticks of the core
CATCH_UP_FRAMES = 3  # judged beyond a batch, so that a queue never makes a new frame late


@dataclass(slots=True)
class _Waiting:
    """A received frame whose source frame may not have come yet."""

    number: int
    time_s: float  # of its capture
    since_s: float
    symptoms: Symptoms
    extracted: Extracted | None


class Pairing(NamedTuple):
    """A moving frame, and the source frame that it shows. Lip sync is measured against these."""

    sent: int
    received: int
    sent_s: float
    received_s: float
    early_s: float  # by which the source frame began here before the received one, if reframed


# The row, its capture time, the fault that it may show, where in the picture, and the time now.
OnRow = Callable[[Row, float, EventType | None, Callable[[], tuple[Shares, ...]], float], None]


class Receiver:
    """It lasts through lost signals, new streams and changes of format."""

    def __init__(
        self,
        name: str,
        settings: LinkSettings,
        detect: DetectorSettings,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None = None,
        live: bool = True,
    ) -> None:
        """`tally` gets each second for the VQM. Unless `live`, the source is always ahead."""
        self._settings, self._detect, self._live = settings, detect, live
        self._background, self._tally = background, tally
        self._wait_s = NETWORK_S - min(0, settings.min_delay_s)
        self.source: SourceStream | None = None
        self.judge: LinkJudge | None = None  # from the first received frame
        self.comparator: Comparator | None = None  # once both ends are known and can be compared
        self.incomparable = ""  # why they cannot
        self.is_paired = False  # the latest frame had a source frame
        self._opted_out = False
        self.pairings: deque[Pairing] = deque(maxlen=PAIRINGS if live else None)
        self.on_row: OnRow | None = None
        self.rate = BitRateMeter()
        self.lateness = Lateness(self._wait_s)
        self._log = FaultLog(name)
        self._health = Health()
        self._judged_s = self._moving_s = self._gap_s = -math.inf
        self._delay_s: float | None = None
        # This clock less the sender's: by the frames that match, and by when features arrive.
        self._offset_s: float | None = None
        self._heard_offset_s: float | None = None
        self._miscalibration = RunTracker(type=EventType.CALIBRATION)
        self._queue: deque[_Waiting] = deque()
        self._batch = 1
        self._early: Packet | None = None
        self._past_streams: deque[int] = deque(maxlen=8)
        self._heard_s = -math.inf
        self._stale_since_s = math.inf  # since when no packet that came has been news
        self._latest: tuple[int, float] | None = None  # received frame, and when

    @property
    def crop(self) -> Region | None:
        """What the link asks its source to measure."""
        return (
            self.comparator.restorer.crop(self.comparator.source.plan) if self.comparator else None
        )

    @property
    def masks(self) -> tuple[Region, ...]:
        """And to leave out."""
        return self.comparator.restorer.masks[: MAX_SENT_MASKS + 1] if self.comparator else ()

    @property
    def has_faults(self) -> bool:
        """Among the frames that have been judged."""
        return self.judge is not None and self.judge.has_faults

    def is_hearing(self, now_s: float) -> bool:
        return not self._live or now_s - self._heard_s <= self._wait_s

    def opt_out(self, is_so: bool) -> None:
        """Meanwhile the received picture is watched alone, and the delay is kept."""
        self._opted_out = is_so
        for waiting in self._queue if is_so else ():
            waiting.extracted = None

    def lag_s(self, now_s: float) -> float:
        """For how long the oldest frame that is still to be judged has waited."""
        return now_s - self._queue[0].since_s if self._queue else 0.0

    def calibrate(self) -> None:
        if self.comparator:
            self.comparator.calibrator.request()

    def receive(self, data: bytes, now_s: float) -> None:
        packet = Packet.decode(data)
        if packet.kind == PacketKind.FRAMES:
            self._receive_frames(packet, now_s)
        elif self.source and packet.stream == self.source.id:
            self.source.add_packet(packet)
        elif packet.kind == PacketKind.SUPPLEMENT:
            self._early = packet  # it comes just before the batch that begins a stream
        self.rate.add(data, now_s)

    def presume(self, plan: Plan) -> None:
        """Be ready for stream 0 before its first packet, so as to say what it should measure."""
        self.source = SourceStream(0, plan, self._settings)
        self._start_comparing()

    def expect(self, format: VideoFormat) -> LinkJudge:
        """Be ready for frames of this format."""
        if self.judge is None or self.judge.format != format:
            before, self.judge = self.judge, LinkJudge(format, self._detect, self._settings)
            if before:
                self.judge.count_on_from(before)
            self._batch = max(1, int(BATCH_S * format.fps)) if self._live else 1
            self._start_comparing()
        return self.judge

    def sweeper(self, format: VideoFormat) -> Comparator | None:
        """If it can take its sums from the next frame while that is unpacked."""
        self.expect(format)
        comparator = None if self._opted_out else self.comparator
        return comparator if comparator and comparator.restorer.takes_picture_as_it_is else None

    def add(self, frame: AnalysedFrame, now_s: float) -> list[Event]:
        """Take the next received frame; return the events that have ended."""
        number, format = frame.picture.number, frame.picture.format
        self.expect(format)
        self._log.mark(number, frame.time_s, format.fps)
        if not (frame.symptoms.still or frame.symptoms.lost or frame.symptoms.empty):
            self._moving_s = now_s
        self._latest = (number, now_s) if self._live else None
        extracted = (
            self.comparator.extract(frame, now_s)
            if self.comparator and not self._opted_out
            else None
        )
        self._queue.append(_Waiting(number, frame.time_s, now_s, frame.symptoms, extracted))
        ended = self.advance(now_s) if len(self._queue) >= self._batch else []
        frame.stopwatch.lap("comparison")
        return ended

    def advance(self, now_s: float) -> list[Event]:
        """Judge the frames that need wait no longer."""
        ended, until = [], max(0, len(self._queue) - self._batch - CATCH_UP_FRAMES)
        while count := self._ready(len(self._queue) - until, now_s, may_wait=True):
            ended += self._judge(count, now_s)
        self._log.end(ended, now_s)
        return ended

    def stop(self, now_s: float) -> list[Event]:
        """The received video has stopped. Its frame numbers will no longer tell the delay."""
        ended = []
        while count := self._ready(len(self._queue), now_s, may_wait=False):
            ended += self._judge(count, now_s)
        self._miscalibration.close()
        self.is_paired, self._latest = False, None
        ended += (self.judge.finish() if self.judge else []) + self._miscalibration.take_events()
        self._log.end(ended, now_s)
        if self.source:
            self.source.forget_arrivals()
        if self.comparator and self._live:
            self.comparator.start_again()
        return ended

    def faults(self, now_s: float) -> list[Fault]:
        lasting, warning = self.judge.open if self.judge else [], self._miscalibration.event
        return self._log.faults([*lasting, warning] if warning else lasting, now_s)

    def sight(self) -> LinkSight:
        times_s = self._judged_s, self._moving_s, self._told_until_s, self._gap_s
        shown_s = tuple([(each.sent_s, each.received_s - each.early_s) for each in self.pairings])
        clocks = self._offset_s or self._heard_offset_s, self.lateness.is_late
        return LinkSight(self._health.copy(), *times_s, self._delay_s, shown_s, *clocks)

    @property
    def _told_until_s(self) -> float:
        """Of the source. A packet that has queued says nothing of the time since it was made."""
        return self._heard_s - self.lateness.late_s if self._live else math.inf

    def _receive_frames(self, packet: Packet, now_s: float) -> None:
        batch = decode_batch(packet.body, packet.number)
        self._stale_since_s = min(self._stale_since_s, now_s)
        # One stray packet can make all those after it look old.
        is_astray = now_s - self._stale_since_s > self._wait_s and not self.is_hearing(now_s)
        source = self.source
        if source is None or packet.stream != source.id or is_astray:
            if packet.stream in self._past_streams and not is_astray:
                return
            self._past_streams += [source.id] if source else []
            source = self.source = SourceStream(packet.stream, batch.plan, self._settings)
            if self._early and self._early.stream == packet.stream:
                source.add_packet(self._early)
            self.lateness, self._offset_s = Lateness(self._wait_s), None
            self._start_comparing()
        received_number = None
        if self._latest and self.judge:
            received_number = self._latest[0] + (now_s - self._latest[1]) * self.judge.format.fps
        if source.add_batch(batch, received_number):
            self._gap_s = now_s if source.has_gap else self._gap_s
            self._heard_s, self._stale_since_s = now_s, math.inf
            sent_s = batch.time_of(len(batch.numbers) - 1)
            self._heard_offset_s = now_s - sent_s
            self.lateness.add(sent_s, now_s)

    def _start_comparing(self) -> None:
        if self.source is None or self.judge is None:
            return
        sent, format = self.source.plan.format, self.judge.format
        self.comparator, self.incomparable = None, ""
        if scan := ScanConversion.between(sent, format):
            ends = self.source, scan, self._settings, self._detect
            self.comparator = Comparator(*ends, self._background, self._tally)
        else:
            self.incomparable = (
                f"{sent} is sent and {format} arrives; frame rates so far apart "
                "cannot be compared, so the received picture is checked with no reference"
            )
        for waiting in self._queue:
            waiting.extracted = None

    def _must_wait(self, waiting: _Waiting, now_s: float) -> bool:
        if not (self._live and self.comparator and waiting.extracted):
            return False
        if now_s - waiting.since_s >= self._wait_s or not self.is_hearing(now_s):
            return False
        _, features, visible, _ = waiting.extracted
        may_wait = self.comparator.examiner.may_wait(waiting.extracted)
        return may_wait and self.comparator.lock.wants_later_frames(features, visible)

    def _ready(self, most: int, now_s: float, may_wait: bool) -> int:
        """How many frames the next batch may have. During a fault, each needs the last verdict."""
        most = min(most, 1 if self.has_faults else MOST_READINGS)
        for count, waiting in enumerate(itertools.islice(self._queue, most)):
            if may_wait and self._must_wait(waiting, now_s):
                return count
        return most

    def _judge(self, count: int, now_s: float) -> list[Event]:
        """At least one frame, and at most `count`."""
        queue, comparator, first = self._queue, self.comparator, self._queue[0].extracted
        if comparator and first:
            if self._live and (self.lateness.is_queued(now_s) or now_s - self._gap_s < AFTER_GAP_S):
                comparator.lock.excuse()
            if self.is_hearing(now_s):
                batch, ended = [], []
                for waiting in itertools.islice(queue, count):
                    if not waiting.extracted or waiting.extracted.visible is not first.visible:
                        break
                    batch.append(waiting.extracted)
                for compared in comparator.compare(batch):
                    ended += self._decide(queue.popleft(), compared, now_s)
                return ended
        waiting = queue.popleft()
        return self._decide(waiting, Compared(Row(waiting.number, waiting.symptoms)), now_s)

    def _decide(self, waiting: _Waiting, compared: Compared, now_s: float) -> list[Event]:
        row, scores, found = compared
        comparator, judge, number, errors = self.comparator, self.judge, waiting.number, ""
        assert judge is not None
        if comparator and waiting.extracted:
            if row.dead_air is Origin.LINK and self._told_until_s + NETWORK_S < waiting.since_s:
                row = row._replace(dead_air=Origin.UNKNOWN)
            comparator.advance(number, now_s)
            comparator.suspect(self._live and judge.is_impaired)
            errors = comparator.miscalibration
        self.is_paired = row.sent is not None or (row.excused and self.is_paired)
        if errors:
            self._miscalibration.extend(number).detail = errors
        else:
            self._miscalibration.close()
        ended = judge.update(row, scores) + self._miscalibration.take_events()
        if self.on_row:
            damaged = comparator.damaged if comparator and row.damage is not None else tuple
            self.on_row(row, waiting.time_s, judge.suspect, damaged, now_s)
        self._health.received.update(dict.fromkeys(judge.absent, waiting.time_s))
        self._health.sent.update(dict.fromkeys(judge.absent_at_source, waiting.time_s))
        self._judged_s = now_s if judge.has_judged else self._judged_s
        if comparator and found and row.locked:
            self._delay_s = (comparator.delay_frames or 0) / judge.format.fps
            self._offset_s = waiting.time_s - found.due_s
            if found.is_moving:
                self._pair(comparator, found, waiting)
        return ended

    def _pair(self, comparator: Comparator, found: Comparison, waiting: _Waiting) -> None:
        correction = comparator.restorer.correction
        early_s = 0.5 / comparator.scan.received.fps if correction and correction.reframed else 0
        numbers = found.match.shown, waiting.number
        self.pairings.append(Pairing(*numbers, found.shown_s, waiting.time_s, early_s))
