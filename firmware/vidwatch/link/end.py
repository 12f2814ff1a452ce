"""A live link on its downstream input, lasting through lost signals and changes of format."""

from collections import deque
from concurrent.futures import Executor

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.errors import WireError
from vidwatch.events import Fault
from vidwatch.link.receiver import Receiver
from vidwatch.link.status import link_status
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES, Packet
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.region import Region
from vidwatch.status import LinkStatus
from vidwatch.tracking import FaultLog

KEPT_BYTES = 2**21  # of the latest packets, for a link that must start again
KEPT_S = 20.0
RATE_WINDOW_S, RATE_SETTLES_S = 10.0, 2.0
RESUMES_AFTER_S = 1.0


class LinkEnd:
    def __init__(
        self, name: str, settings: LinkSettings, detect: DetectorSettings, background: Executor
    ) -> None:
        self._settings, self._detect, self._background = settings, detect, background
        self._link: Receiver | None = None
        self._log = FaultLog(name)
        self._packets: deque[tuple[float, bytes]] = deque()
        self._bytes = 0
        self._sizes: deque[tuple[float, int]] = deque()
        self._counted_bytes = 0
        self._steady_from_s = 0.0

    @property
    def crop(self) -> Region | None:
        upstream = self._link and self._link.upstream
        return (
            upstream.view.correction.valid_region if upstream and upstream.view.correction else None
        )

    def calibrate(self) -> None:
        if self._link and self._link.upstream:
            self._link.upstream.calibrator.request()

    def receive(self, packet: bytes, now_s: float) -> None:
        if self._link:
            self._link.receive(packet, now_s)
        else:
            Packet.decode(packet)
        if not self._packets or now_s - self._packets[-1][0] > RESUMES_AFTER_S:
            self._steady_from_s = now_s + RESUMES_AFTER_S  # a backlog comes first, all at once
            self._sizes.clear()
            self._counted_bytes = 0
        if now_s >= self._steady_from_s:
            self._sizes.append((now_s, len(packet) + FEATURE_OVERHEAD_BYTES))
            self._counted_bytes += self._sizes[-1][1]
        while self._sizes and self._sizes[0][0] < now_s - RATE_WINDOW_S:
            self._counted_bytes -= self._sizes.popleft()[1]
        self._packets.append((now_s, packet))
        self._bytes += len(packet)
        while self._bytes > KEPT_BYTES or self._packets[0][0] < now_s - KEPT_S:
            self._bytes -= len(self._packets.popleft()[1])

    def add(self, take: AnalysedFrame, now_s: float) -> None:
        format = take.picture.format
        if self._link is None or self._link.format != format:
            self._link = Receiver(format, self._settings, self._detect, self._background)
            for arrived_s, packet in self._packets:
                try:
                    self._link.receive(packet, arrived_s)
                except WireError:
                    continue
        self._log.mark(take.picture.number, take.time_s, format.fps)
        self._log.end(self._link.add(take, now_s), now_s)

    def advance(self, now_s: float) -> None:
        if self._link:
            self._log.end(self._link.advance(now_s), now_s)

    def stop(self, now_s: float) -> None:
        """The input has lost its signal, so the delay must be found again."""
        if self._link:
            self._log.end(self._link.finish(now_s), now_s)
            if self._link.upstream:
                self._link.upstream.start_again()

    def faults(self, now_s: float) -> list[Fault]:
        return self._log.faults(self._link.open if self._link else (), now_s)

    def status(self, now_s: float) -> LinkStatus:
        if self._link is None:
            return LinkStatus(note="no video yet", side_channel_kbps=self._kbps(now_s))
        return link_status(self._link, self._kbps(now_s), now_s)

    def _kbps(self, now_s: float) -> float | None:
        span_s = min(RATE_WINDOW_S, now_s - self._steady_from_s)
        is_arriving = self._sizes and now_s - self._sizes[-1][0] <= RESUMES_AFTER_S
        if span_s < RATE_SETTLES_S or not is_arriving:
            return None
        return self._counted_bytes * 8 / 1000 / span_s
