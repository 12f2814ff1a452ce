"""The downstream end of a link: packets and pictures in, events and measurements out."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.errors import WireError
from vidwatch.events import Event, EventType
from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.wire import decode_sample
from vidwatch.link.comparator import Comparator
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.judge.decision import LinkJudge
from vidwatch.link.lateness import Lateness
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.frames import decode_frames
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.view import View
from vidwatch.link.vqm.score import VqmSecond
from vidwatch.link.vqm.wire import decode_second
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.symptoms import Symptoms
from vidwatch.tracking import RunTracker

NETWORK_S = 0.5  # allowed for features to arrive
RATE_TOLERANCE = 0.005  # 59.94 against 60 is a drift, which is followed
BATCH_S = 0.1  # each frame's pixels flush the judge's code from the cache, so it takes several
CATCH_UP_FRAMES = 3  # judged beyond a batch, so that a queue never makes a new frame late


@dataclass(slots=True)
class _Waiting:
    """A received frame whose source frame may not have come yet."""

    number: int
    since_s: float
    symptoms: Symptoms
    features: FrameFeatures | None = None
    view: View | None = None
    detail: float = 0.0


class Receiver:
    def __init__(
        self,
        format: VideoFormat,
        settings: LinkSettings,
        detect: DetectorSettings,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None = None,
        live: bool = True,
    ) -> None:
        """`tally` gets each second for the VQM. Unless `live`, the source is always ahead."""
        self._live = live
        self.format, self.settings = format, settings
        self.judge = LinkJudge(format, detect, settings.quality)
        self.upstream: Comparator | None = None
        self.incomparable = ""  # why the source's features are of no use, if they are not
        self.is_paired = False  # the latest frame had a source frame
        self._detect, self._background, self._tally = detect, background, tally
        self._miscalibration = RunTracker()
        self._wait_s = NETWORK_S - min(0, settings.min_delay_s)
        self.lateness = Lateness(self._wait_s)
        self._queue: deque[_Waiting] = deque()
        self._batch = max(1, int(BATCH_S * format.fps)) if live else 1
        self._stream: int | None = None
        self._past_streams: deque[int | None] = deque(maxlen=8)
        self._heard_s = -math.inf
        self._stale_since_s = math.inf  # since when no packet that came has been news
        self._latest: tuple[int, float] | None = None  # received frame, and when

    @property
    def open(self) -> list[Event]:
        warning = self._miscalibration.event
        return self.judge.open + ([warning] if warning else [])

    def is_hearing(self, now_s: float) -> bool:
        return not self._live or now_s - self._heard_s <= self._wait_s

    def receive(self, data: bytes, now_s: float) -> None:
        packet = Packet.decode(data)
        if packet.kind == PacketKind.FRAMES:
            self._receive_frames(packet, now_s)
        elif self.upstream and packet.stream == self._stream:
            if packet.kind == PacketKind.VQM_SECOND:
                self.upstream.vqm.add_source(packet.number, decode_second(packet.body))
            elif packet.kind == PacketKind.CALIBRATION_SAMPLE:
                self.upstream.calibrator.add_sample(packet.number, decode_sample(packet.body))

    def add(self, take: AnalysedFrame, now_s: float) -> list[Event]:
        """Take the next received frame; return the events that have ended."""
        number, upstream = take.picture.number, self.upstream
        self._latest = (number, now_s) if self._live else None
        if upstream:
            features = upstream.extract(take, now_s)
            seen = features, upstream.view, take.picture.cells.detail()
            self._queue.append(_Waiting(number, now_s, take.symptoms, *seen))
        else:
            self._queue.append(_Waiting(number, now_s, take.symptoms))
        ended = self.advance(now_s) if len(self._queue) >= self._batch else []
        take.stopwatch.lap("comparison")
        return ended

    def advance(self, now_s: float) -> list[Event]:
        ended = []
        for _ in range(self._batch + CATCH_UP_FRAMES):
            if not (self._queue and self._is_ready(self._queue[0], now_s)):
                break
            ended += self._judge(self._queue.popleft(), now_s)
        return ended

    def finish(self, now_s: float) -> list[Event]:
        """The received video has stopped."""
        ended = []
        while self._queue:
            ended += self._judge(self._queue.popleft(), now_s)
        self._miscalibration.close()
        self.is_paired, self._latest = False, None
        return ended + self.judge.finish() + self._miscalibration.take_events()

    def _receive_frames(self, packet: Packet, now_s: float) -> None:
        frames = decode_frames(packet.body, packet.number)
        plan = frames[0].plan
        self._stale_since_s = min(self._stale_since_s, now_s)
        # One stray packet can make all those after it look old.
        is_astray = now_s - self._stale_since_s > self._wait_s and not self.is_hearing(now_s)
        if packet.stream != self._stream and packet.stream in self._past_streams and not is_astray:
            return
        if packet.stream != self._stream or (is_astray and self.upstream):
            self._past_streams.append(self._stream)
            self._stream = packet.stream
            self._start_upstream(plan)
        if upstream := self.upstream:
            if (plan.format, plan.probe_grid) != (upstream.plan.format, upstream.plan.probe_grid):
                raise WireError("the sender changed its format without starting a new stream")
            if frames[-1].number > upstream.aligner.source.newest:
                self._heard_s, self._stale_since_s = now_s, math.inf
                self.lateness.add(frames[-1].time_s, now_s)
            latest = self._latest
            upstream.add_frames(
                frames, latest and latest[0] + (now_s - latest[1]) * self.format.fps
            )

    def _start_upstream(self, plan: Plan) -> None:
        self.lateness = Lateness(self._wait_s)
        if abs(plan.format.fps / self.format.fps - 1) <= RATE_TOLERANCE:
            ends = plan, self.format, self.settings, self._detect
            self.upstream, self.incomparable = Comparator(*ends, self._background, self._tally), ""
        else:
            self.upstream, self.incomparable = (
                None,
                (
                    f"{plan.format} is sent and {self.format} arrives; different frame rates "
                    "cannot be compared, so the received picture is watched alone"
                ),
            )
        self._queue = deque(_Waiting(w.number, w.since_s, w.symptoms) for w in self._queue)

    def _is_ready(self, waiting: _Waiting, now_s: float) -> bool:
        upstream = self.upstream
        if not (self._live and upstream and waiting.features and waiting.view):
            return True
        if now_s - waiting.since_s >= self._wait_s or not self.is_hearing(now_s):
            return True
        aligner = upstream.aligner
        if not (aligner.follower.locked or waiting.symptoms.lost or waiting.symptoms.empty):
            return False  # the source frame may be the last that the range allows
        return aligner.follower.offset is None or not aligner.wants_later_frames(
            waiting.features, waiting.view.usable
        )

    def _judge(self, waiting: _Waiting, now_s: float) -> list[Event]:
        upstream, number = self.upstream, waiting.number
        comparison, errors = Comparison(number, waiting.symptoms), ""
        if upstream and waiting.features and waiting.view:
            if self._live and self.lateness.is_queued(now_s):
                upstream.aligner.excuse()
            if self.is_hearing(now_s):
                comparison = upstream.compare(
                    waiting.features, waiting.symptoms, waiting.view, waiting.detail
                )
            upstream.advance(number, now_s)
            upstream.suspect(self._live and self.judge.is_impaired)
            scored = upstream.vqm.scored
            self.judge.update_vqm(
                upstream.vqm.score, scored[0] - round(self.format.fps) if scored else 0
            )
            errors = upstream.miscalibration
        self.is_paired = comparison.pairing is not None
        if errors:
            spell = self._miscalibration.extend(number)
            spell.type, spell.detail = EventType.CALIBRATION, errors
        else:
            self._miscalibration.close()
        return self.judge.update(comparison) + self._miscalibration.take_events()
