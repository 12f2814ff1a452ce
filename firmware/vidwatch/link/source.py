"""What a link has been sent by its source. It outlasts a change of the received format."""

from collections import deque

import numpy as np

from vidwatch.config.monitoring import LinkSettings
from vidwatch.errors import WireError
from vidwatch.events import Origin
from vidwatch.link.align.motion_search import WINDOW_S
from vidwatch.link.align.ring import SourceRing
from vidwatch.link.calibration.sample import Sample
from vidwatch.link.calibration.wire import decode_sample
from vidwatch.link.stream.features import GAP_PERIODS, Plan
from vidwatch.link.stream.frames import DEAD_AIR, Batch
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.stream.supplement import add_supplement
from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.grid import second_frames
from vidwatch.link.vqm.wire import decode_second

MARGIN_S = 0.75  # on the delay range, for batching and the network
SPARE_S = 5.0  # of frames kept beyond what a search reads
SAMPLES_KEPT = 80
SUPPLEMENTS_KEPT = 8
GAPS_KEPT = 16
BRIEF_S = 1.0  # a shorter still or black at the source explains no dead air that lasts
ARRIVALS = 30  # packets, of which the quickest tells the side channel's own delay


class SourceStream:
    """One run of a source's frame numbers, in one format."""

    def __init__(self, id: int, plan: Plan, settings: LinkSettings) -> None:
        self.id, self.plan = id, plan
        fps, early_s = plan.format.fps, MARGIN_S - min(0, settings.min_delay_s)
        # In frames: how long before its features the video may come, and the whole delay range.
        self.early = round(early_s * fps)
        self.reach = round((early_s + max(0, MARGIN_S + settings.max_delay_s)) * fps)
        kept = self.reach + round(WINDOW_S * fps) + round(SPARE_S * fps)
        self.frames = SourceRing(kept, plan)
        self.seconds: dict[int, BlockFeatures] = {}  # the VQM's, by their first frame
        self.samples: dict[int, Sample] = {}  # calibration's
        self.has_gap = False  # before the newest batch
        # The latest runs of pictures that its capture missed: the first due frame, and the stop.
        self.gaps = np.zeros((0, 2), np.int64)
        self._supplements: dict[int, bytes] = {}
        self._brief, self._dead_for, self._lively_for = round(BRIEF_S * fps), 0, 0
        self._is_blank = False  # the newest frame
        self.simultaneous = 0  # the offset if video and features came together
        self._arrivals: deque[float] = deque(maxlen=ARRIVALS)

    def add_batch(self, batch: Batch, received_number: float | None) -> bool:
        """`received_number` is where the received video has got to. True if the frames are news."""
        first, last = batch.numbers[0], batch.numbers[-1]
        if (batch.plan.format, batch.plan.probe_grid) != (self.plan.format, self.plan.probe_grid):
            raise WireError("the sender changed its format without starting a new stream")
        if supplement := self._supplements.pop(first, None):
            add_supplement(batch, supplement)
        elif self.frames.plan(first):
            return False
        if is_news := last > self.frames.newest:
            self.plan = batch.plan if supplement or not self.plan.supplemented else self.plan
            self._note(batch)
            if received_number is not None:
                self._arrivals.append(received_number - last)
                self.simultaneous = round(min(self._arrivals))
        self.frames.add(batch)
        return is_news

    def origin_of_dead_air(self, is_blank: bool, due: int) -> Origin:
        """Whose a still or a blank picture is, when there is no source frame to compare."""
        if self._dead_for > self._brief:
            return Origin.SOURCE if is_blank == self._is_blank else Origin.UNKNOWN
        if due > self.frames.newest:  # it may have lost its signal since
            return Origin.UNKNOWN
        return Origin.LINK if self._lively_for > self.reach else Origin.UNKNOWN

    def _note(self, batch: Batch) -> None:
        first, before_s = batch.numbers[0], self.frames.time_s(batch.numbers[0] - 1)
        periods = 1 if before_s is None else (batch.time_s - before_s) * self.plan.format.fps
        self.has_gap = periods > GAP_PERIODS or (before_s is None and self.frames.newest >= 0)
        if periods > GAP_PERIODS:
            # The delay has not yet been found again after a gap that was only just before.
            recent = (stop - at for at, stop in self.gaps.tolist() if first - stop < self._brief)
            missed = min(round(periods) + max(recent, default=0), self.reach)
            self.gaps = np.vstack([self.gaps[1 - GAPS_KEPT :], (first - 1, first + missed)])
        for still, lost, empty in batch.codes[:, DEAD_AIR].tolist():
            self._dead_for = self._dead_for + 1 if still or lost or empty else 0
            self._is_blank = bool(lost or empty)
            self._lively_for = 0 if self._dead_for > self._brief else self._lively_for + 1
        if max(periods, first - self.frames.newest) > self._brief:
            self._lively_for = 0

    def add_packet(self, packet: Packet) -> None:
        """Any but a batch of frames. A kind from a later release is ignored."""
        if packet.kind == PacketKind.SUPPLEMENT:
            self._supplements[packet.number] = packet.body
            if len(self._supplements) > SUPPLEMENTS_KEPT:
                del self._supplements[min(self._supplements)]
        elif packet.kind == PacketKind.VQM_SECOND:
            self.seconds[packet.number] = decode_second(packet.body)
            if len(self.seconds) > self.frames.capacity // second_frames(self.plan.format.fps):
                del self.seconds[min(self.seconds)]
        elif packet.kind == PacketKind.CALIBRATION_SAMPLE:
            self.samples[packet.number] = decode_sample(packet.body)
            if len(self.samples) > SAMPLES_KEPT:
                del self.samples[min(self.samples)]

    def forget_arrivals(self) -> None:
        """The received frame numbers have jumped."""
        self._arrivals.clear()
        self.simultaneous = 0
