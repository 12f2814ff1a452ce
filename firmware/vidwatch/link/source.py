"""What a link has been sent by its source. It outlasts a change of the received format."""

from collections import deque

from vidwatch.config.monitoring import LinkSettings
from vidwatch.errors import WireError
from vidwatch.events import Origin
from vidwatch.link.align.motion_search import WINDOW_S
from vidwatch.link.align.ring import FeatureRing
from vidwatch.link.calibration.sample import Sample
from vidwatch.link.calibration.wire import decode_sample
from vidwatch.link.stream.features import GAP_PERIODS, Plan
from vidwatch.link.stream.frames import Batch
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.stream.supplement import add_supplement
from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.grid import second_frames
from vidwatch.link.vqm.wire import decode_second

MARGIN_S = 0.75  # on the delay range, for batching and the network
SPARE_S = 5.0  # of frames kept beyond what a search reads
SAMPLES_KEPT = 80
SUPPLEMENTS_KEPT = 8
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
        self.frames = FeatureRing(kept, plan.probes, plan.format.interlaced)
        self.seconds: dict[int, BlockFeatures] = {}  # the VQM's, by their first frame
        self.samples: dict[int, Sample] = {}  # calibration's
        self.has_gap = False  # before the newest batch
        self._gaps: deque[range] = deque(maxlen=16)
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
        elif self.frames.get(first):
            return False
        if is_news := last > self.frames.newest:
            self.plan = batch.plan if supplement or not self.plan.supplemented else self.plan
            self._note(batch)
            if received_number is not None:
                self._arrivals.append(received_number - last)
                self.simultaneous = round(min(self._arrivals))
        self.frames.add(batch)
        return is_news

    def missed(self, number: int, within: int = 0) -> bool:
        """Whether the source's capture missed the picture that would be due with this frame."""
        return any(gap.start - within <= number < gap.stop + within for gap in self._gaps)

    def origin_of_dead_air(self, is_blank: bool, due: int | None) -> Origin:
        """Whose a still or a blank picture is, when there is no source frame to compare."""
        if self._dead_for > self._brief:
            return Origin.SOURCE if is_blank == self._is_blank else Origin.UNKNOWN
        if due is not None and due > self.frames.newest:  # it may have lost its signal since
            return Origin.UNKNOWN
        return Origin.LINK if self._lively_for > self.reach else Origin.UNKNOWN

    def _note(self, batch: Batch) -> None:
        first, before = batch.numbers[0], self.frames.get(batch.numbers[0] - 1)
        periods = (batch.time_s - before.time_s) * self.plan.format.fps if before else 1
        self.has_gap = periods > GAP_PERIODS or (before is None and self.frames.newest >= 0)
        if periods > GAP_PERIODS:
            # The delay has not yet been found again after a gap that was only just before.
            recent = (gap for gap in self._gaps if first - gap.stop < self._brief)
            missed = min(round(periods) + max(map(len, recent), default=0), self.reach)
            self._gaps.append(range(first - 1, first + missed))
        for sent in batch.symptoms:
            self._dead_for = self._dead_for + 1 if sent.still or sent.lost or sent.empty else 0
            self._is_blank = sent.lost or sent.empty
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
