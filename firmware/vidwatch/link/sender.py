"""The upstream end of every link that an input feeds: pictures in, packets out."""

from collections import deque
from concurrent.futures import Executor, Future

from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.wire import CalibrationSampler
from vidwatch.link.extraction import FeatureExtractor
from vidwatch.link.planning import batch_frames, make_plan
from vidwatch.link.stream.features import GAP_PERIODS, FrameFeatures, is_sampled
from vidwatch.link.stream.frames import encode_frames
from vidwatch.link.stream.packet import MAX_BYTES, Packet, PacketKind
from vidwatch.link.stream.plan import is_sound_crop
from vidwatch.link.vqm.extractor import PendingSecond
from vidwatch.link.vqm.grid import second_frames
from vidwatch.link.vqm.wire import encode_second
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.region import Region
from vidwatch.work import Shed


class Sender:
    def __init__(
        self, format: VideoFormat, settings: SideChannelSettings, stream: int, background: Executor
    ) -> None:
        self._format, self._settings = format, settings
        self._stream, self._background = stream, background
        self._extraction = FeatureExtractor(make_plan(format, settings, None), received=False)
        self._sampler = CalibrationSampler(format)
        plan = self._extraction.plan
        frame_bytes = 2 * ((plan.blocks.count if plan.blocks else 0) + plan.probes)
        self._batch_frames = min(batch_frames(format, settings), MAX_BYTES // frame_bytes)
        self._batch: list[FrameFeatures] = []
        self._seconds: deque[Future[bytes]] = deque()
        self._packets: list[bytes] = []

    def crop_to(self, crop: Region | None) -> None:
        crop = crop if crop and is_sound_crop(crop, self._format) else None
        if crop != self._extraction.plan.crop:
            self.flush()
            plan = make_plan(self._format, self._settings, crop)
            self._extraction = FeatureExtractor(plan, received=False)

    def add(self, frame: AnalysedFrame) -> None:
        picture, number = frame.picture, frame.picture.number
        if last := self._batch and self._batch[-1]:
            # A batch has one capture time, so a gap in time must begin a new one.
            periods = (frame.time_s - last.time_s) * self._format.fps
            if last.number != number - 1 or periods > GAP_PERIODS:
                self.flush()
        features, second = self._extraction.extract(frame, picture, number)
        if frame.shed < Shed.CALIBRATION and is_sampled(features.plan, number):
            sample = self._sampler.sample(picture)
            self._packets.append(self._packet(PacketKind.CALIBRATION_SAMPLE, number, sample))
        frame.stopwatch.lap("calibration")
        if second:
            first = number + 1 - second_frames(self._format.fps)
            self._seconds.append(self._background.submit(self._second_packet, second, first))
        self._batch.append(features)
        if len(self._batch) >= self._batch_frames:
            self.flush()
        frame.stopwatch.lap("side_channel")

    def flush(self) -> None:
        if batch := self._batch:
            self._packets.append(
                self._packet(PacketKind.FRAMES, batch[0].number, encode_frames(batch))
            )
            self._batch = []

    def take_packets(self) -> list[bytes]:
        while self._seconds and self._seconds[0].done():
            self._packets.append(self._seconds.popleft().result())
        packets, self._packets = self._packets, []
        return packets

    def _second_packet(self, second: PendingSecond, first: int) -> bytes:
        return self._packet(PacketKind.VQM_SECOND, first, encode_second(second.features()))

    def _packet(self, kind: PacketKind, number: int, body: bytes) -> bytes:
        return Packet(kind, self._stream, number, body).encode()
