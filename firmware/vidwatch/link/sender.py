"""The upstream end of every link that an input feeds: pictures in, packets out."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import astuple

from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import Scan, VideoFormat
from vidwatch.link.calibration.wire import CalibrationSampler
from vidwatch.link.extraction import FeatureExtractor, Order
from vidwatch.link.masks import MAX_SENT_MASKS, coarse
from vidwatch.link.one_pass import Showing
from vidwatch.link.planning import batch_frames, make_plan
from vidwatch.link.stream.features import GAP_PERIODS, FrameFeatures, Plan, is_sampled
from vidwatch.link.stream.frames import encode_frames
from vidwatch.link.stream.packet import MAX_BYTES, Packet, PacketKind
from vidwatch.link.stream.plan import is_sound_crop
from vidwatch.link.stream.supplement import encode_supplement
from vidwatch.link.vqm.extractor import PendingSecond
from vidwatch.link.vqm.grid import second_frames
from vidwatch.link.vqm.wire import encode_second
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.cells import CellTask
from vidwatch.picture.unpack import Picture
from vidwatch.region import Region
from vidwatch.work import Attempts, Shed


class Sender:
    def __init__(
        self, format: VideoFormat, settings: SideChannelSettings, stream: int, background: Executor
    ) -> None:
        self._format, self._settings = format, settings
        self._stream, self._background = stream, background
        self._extraction = FeatureExtractor(make_plan(format, settings, None))
        self.attempts = Attempts("the VQM")
        self._parity = int(format.scan is Scan.BOTTOM_FIRST) if format.interlaced else None
        self._now_s = 0.0
        self._sampler = CalibrationSampler(format)
        plan = self._extraction.plan
        frame_bytes = 2 * ((plan.blocks.count if plan.blocks else 0) + plan.probes)
        self._batch_frames = min(batch_frames(format, settings), MAX_BYTES // frame_bytes)
        self._batch: list[FrameFeatures] = []
        self._seconds: deque[Future[bytes]] = deque()
        self._packets: list[bytes] = []

    @property
    def plan(self) -> Plan:
        return self._extraction.plan

    def crop_to(self, crop: Region | None, masks: Iterable[Region] | None = ()) -> None:
        """`masks` is None if a receiver of the first release takes the packets too."""
        whole, taken = self._format.whole, None
        if masks is not None:
            inside = {coarse(mask & whole, whole) for mask in masks if (mask & whole).area}
            taken = tuple(sorted(inside, key=astuple)) if len(inside) <= MAX_SENT_MASKS else None
        crop = crop if crop and is_sound_crop(crop, self._format) else None
        if (plan := make_plan(self._format, self._settings, crop, taken)) != self._extraction.plan:
            self.flush()
            self._extraction = FeatureExtractor(plan)

    def sweep(self, shed: Shed, picture: Picture, cells: CellTask) -> None:
        """Unpack the frame that `add` will be given next."""
        self._extraction.sweep(self._order(picture.number, shed), picture, cells)

    def add(self, frame: AnalysedFrame) -> None:
        picture, number = frame.picture, frame.picture.number
        if last := self._batch and self._batch[-1]:
            # A batch has one capture time, so a gap in time must begin a new one.
            periods = (frame.time_s - last.time_s) * self._format.fps
            if last.number != number - 1 or periods > GAP_PERIODS:
                self.flush()
        features, second = self._extraction.extract(frame, picture, self._order(number, frame.shed))
        self._now_s = frame.time_s
        if frame.shed < Shed.CALIBRATION and is_sampled(features.plan, number):
            sample = self._sampler.sample(picture)
            self._packets.append(self._packet(PacketKind.CALIBRATION_SAMPLE, number, sample))
        frame.stopwatch.lap("calibration")
        if second and self.attempts.is_due(frame.time_s):
            first = number + 1 - second_frames(self._format.fps)
            self._seconds.append(self._background.submit(self._second_packet, second, first))
        frame.stopwatch.lap("vqm")
        self._batch.append(features)
        if len(self._batch) >= self._batch_frames:
            self.flush()
        frame.stopwatch.lap("side_channel")

    def flush(self) -> None:
        if batch := self._batch:
            if batch[0].plan.supplemented:
                body = encode_supplement(batch)
                self._packets.append(self._packet(PacketKind.SUPPLEMENT, batch[0].number, body))
            self._packets.append(
                self._packet(PacketKind.FRAMES, batch[0].number, encode_frames(batch))
            )
            self._batch = []

    def take_packets(self) -> list[bytes]:
        while self._seconds and self._seconds[0].done():
            if packet := self.attempts.result(self._seconds.popleft(), self._now_s):
                self._packets.append(packet)
                self.attempts.succeed()
        packets, self._packets = self._packets, []
        return packets

    def _order(self, number: int, shed: Shed) -> Order:
        parity = self._parity if self._extraction.plan.supplemented else None
        return Order(Showing.in_step(number), shed, parity)

    def _second_packet(self, second: PendingSecond, first: int) -> bytes:
        return self._packet(PacketKind.VQM_SECOND, first, encode_second(second.features()))

    def _packet(self, kind: PacketKind, number: int, body: bytes) -> bytes:
        return Packet(kind, self._stream, number, body).encode()
