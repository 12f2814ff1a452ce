"""What a link has been sent by its source. It outlasts a change of the received format."""

import math
from collections import deque

from vidwatch.config.monitoring import LinkSettings
from vidwatch.errors import WireError
from vidwatch.link.align.motion_search import WINDOW_S
from vidwatch.link.align.ring import FeatureRing
from vidwatch.link.calibration.sample import Sample
from vidwatch.link.calibration.wire import decode_sample
from vidwatch.link.stream.features import GAP_PERIODS, FrameFeatures, Plan
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.grid import second_frames
from vidwatch.link.vqm.wire import decode_second

MARGIN_S = 0.75  # on the delay range, for batching and the network
SPARE_S = 5.0  # of frames kept beyond what a search reads
SAMPLES_KEPT = 80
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
        self.frames = FeatureRing(kept, plan.probes)
        self.seconds: dict[int, BlockFeatures] = {}  # the VQM's, by their first frame
        self.samples: dict[int, Sample] = {}  # calibration's
        self._first = math.inf  # frame
        self.simultaneous = 0  # the offset if video and features came together
        self._arrivals: deque[float] = deque(maxlen=ARRIVALS)

    def add_frames(self, frames: list[FrameFeatures], received_number: float | None) -> bool:
        """`received_number` is where the received video has got to. True if the frames are news."""
        plan = frames[-1].plan
        if (plan.format, plan.probe_grid) != (self.plan.format, self.plan.probe_grid):
            raise WireError("the sender changed its format without starting a new stream")
        if is_news := frames[-1].number > self.frames.newest:
            self.plan = plan
            if received_number is not None:
                self._arrivals.append(received_number - frames[-1].number)
                self.simultaneous = round(min(self._arrivals))
        self._first = min(self._first, frames[0].number)
        for frame in frames:
            self.frames.add(frame)
        return is_news

    def follows_gap(self, number: int) -> bool:
        """Whether the source's own capture missed frames just before this one."""
        frame, before = self.frames.get(number), self.frames.get(number - 1)
        if frame is None or before is None:
            return frame is not None and number > self._first
        return (frame.time_s - before.time_s) * self.plan.format.fps > GAP_PERIODS

    def add_packet(self, packet: Packet) -> None:
        """Any but a batch of frames. A kind from a later release is ignored."""
        if packet.kind == PacketKind.VQM_SECOND:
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
