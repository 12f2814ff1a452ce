"""The thread that keeps a stream's socket empty, and checks and demultiplexes what comes.

What it passes on is still coded, so seconds of it can wait while the input's thread is busy.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, cast

from vidwatch.ports import NoSignal, OnPackets
from vidwatch.status import StreamStatus
from vidwatch.stream_url import StreamUrl
from vidwatch_drivers.capture.network.srt import SrtCarrier
from vidwatch_drivers.capture.network.udp import UdpCarrier
from vidwatch_drivers.capture.reopening import FIRST_PAUSE_S
from vidwatch_drivers.transport.datagrams import Break
from vidwatch_drivers.transport.demultiplexer import Demultiplexer, Wanted, video_with
from vidwatch_drivers.transport.packets import PACKET
from vidwatch_drivers.transport.pes import Pes
from vidwatch_drivers.transport.tables import listed

CHECK_EVERY_S = 0.04  # the checks cost much the same for few packets as for many
READ_EVERY_S = 0.015  # a cramped socket: Linux's default buffer holds 48 ms of 40 Mb/s
LONGEST_TURN_S = 0.1  # a longer one was this box's own stall
LONGEST_PAUSE_S = 1.0
SILENT_S = 1.0
QUIET_S = 0.4  # long enough to give silence as the reason for no picture
RATE_OVER_S = 4.0
WAITING_PES, WAITING_BYTES = 4096, 96 << 20

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())


class Carrier(Protocol):
    """It opens itself when it is read."""

    @property
    def silence(self) -> str:
        """What it means that nothing comes."""

    @property
    def is_cramped(self) -> bool:
        """Whether its buffer is so small that it must be emptied between checks."""

    def read(self, now_s: float) -> list[bytes | Break]:
        """What has come. After a NoSignal it is closed, and read again a little later."""

    def close(self) -> None: ...


class Reception:
    def __init__(
        self,
        url: StreamUrl,
        interface: str | None,
        service: Wanted,
        sound_track: int | None = None,
        on_packets: OnPackets | None = None,
    ) -> None:
        self._on_packets = on_packets
        self.demultiplexer = Demultiplexer(service, pick=video_with(sound_track))
        self.failure: str | None = None  # why the carrier cannot be opened
        self._url, self._status = url, self.demultiplexer.status
        self._status.overruns = 0
        self._carrier: Carrier = (
            SrtCarrier(url, self._status)
            if url.scheme == "srt"
            else UdpCarrier(url, interface, self._status)
        )
        self._waiting: deque[Pes | Break] = deque()
        self._waiting_bytes = 0
        self._change = threading.Condition()
        self._silent_s, self._untimed_s = SILENT_S, 0.0
        self._totals: deque[tuple[float, int]] = deque()
        self._logged: set[str] = set()
        self._is_ours_to_choose, self._told = service is None, 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"stream {url.port}", daemon=True)
        self._thread.start()

    @property
    def status(self) -> StreamStatus:
        if self._silent_s >= SILENT_S:
            return replace(self._status, kbps=0.0, missing=(), service_incomplete=False)
        return replace(self._status)

    def why_no_picture(self) -> str | None:
        if self._silent_s >= QUIET_S:
            return self.failure or self._carrier.silence
        return self.demultiplexer.why_no_picture()

    def take(self, timeout_s: float) -> Pes | Break | None:
        with self._change:
            if not self._change.wait_for(lambda: self._waiting, timeout_s):
                return None
            item = self._waiting.popleft()
            self._waiting_bytes -= len(item.data) if isinstance(item, Pes) else 0
            return item

    def drop_backlog(self) -> None:
        with self._change:
            self._waiting, self._waiting_bytes = deque([Break.OVERRUN]), 0
            self._count_overrun()

    def close(self) -> None:
        self._stop.set()
        self._thread.join(2.0)  # it may be waiting for a name server

    def _run(self) -> None:
        gathered: list[bytes | Break] = []
        checked_s, wait_s, pause_s = time.monotonic(), 0.0, FIRST_PAUSE_S
        while not self._stop.wait(wait_s):
            now_s = time.monotonic()
            wait_s = READ_EVERY_S if self._carrier.is_cramped else CHECK_EVERY_S
            try:
                gathered += self._carrier.read(now_s)
                self.failure, pause_s = None, FIRST_PAUSE_S if gathered else pause_s
                if now_s - checked_s >= CHECK_EVERY_S:
                    batch, gathered = gathered, []
                    self._check(batch, min(now_s - checked_s, LONGEST_TURN_S), now_s)
                    checked_s = now_s
            except Exception as error:  # whatever it is, the input must come back by itself
                self._fail(error)
                wait_s, pause_s = pause_s, min(2 * pause_s, LONGEST_PAUSE_S)
        self._carrier.close()

    def _fail(self, error: Exception) -> None:
        self._carrier.close()
        self._hear_nothing(SILENT_S)
        self.failure = str(error) if isinstance(error, NoSignal) else repr(error)
        if self.failure not in self._logged and len(self._logged) < 8:
            self._logged.add(self.failure)
            log.warning("stream %s: %s", self._url, error, exc_info=not isinstance(error, NoSignal))

    def _check(self, batch: list[bytes | Break], turn_s: float, now_s: float) -> None:
        demultiplexer = self.demultiplexer
        packets, clock_s, start = self._status.packets, demultiplexer.timing.now_s, 0
        for index in [n for n, item in enumerate(batch) if isinstance(item, Break)] + [len(batch)]:
            if index > start:
                data = b"".join(cast(list[bytes], batch[start:index]))
                if self._on_packets:
                    self._on_packets(data, now_s)
                self._pass_on(demultiplexer.feed(data), now_s)
            if index < len(batch):
                demultiplexer.skip()
                self._pass_on([cast(Break, batch[index])], now_s)
            start = index + 1
        if self._status.packets == packets:
            self._hear_nothing(turn_s)
            return
        self._untimed_s = self._untimed_s + turn_s if demultiplexer.timing.now_s == clock_s else 0.0
        if self._untimed_s >= SILENT_S:
            demultiplexer.run_free(self._untimed_s)
            self._untimed_s = 0.0
        self._silent_s = 0.0
        self._logged.clear()
        self._measure_rate(now_s)
        self._tell_choice()

    def _tell_choice(self) -> None:
        service, services = self.demultiplexer.service, self.demultiplexer.directory.services
        if self._is_ours_to_choose and service and len(services) > 1:
            if service.number != self._told:
                log.info("stream %s: took service %s of %s", self._url, service, listed(services))
            self._told = service.number

    def _hear_nothing(self, for_s: float) -> None:
        if self._silent_s < SILENT_S <= self._silent_s + for_s:
            self._status.sync_losses += 1
            self._status.kbps = None
            self._totals.clear()
        self._silent_s += for_s

    def _measure_rate(self, now_s: float) -> None:
        self._totals.append((now_s, self._status.packets))
        while now_s - self._totals[0][0] > RATE_OVER_S:
            self._totals.popleft()
        since_s, packets = self._totals[0]
        if now_s - since_s >= 1:
            bits = 8 * PACKET * (self._status.packets - packets)
            self._status.kbps = bits / (now_s - since_s) / 1000

    def _pass_on(self, items: Sequence[Pes | Break], now_s: float) -> None:
        with self._change:
            if len(self._waiting) > WAITING_PES or self._waiting_bytes > WAITING_BYTES:
                self.drop_backlog()
            for item in items:
                if isinstance(item, Pes):
                    item.arrived_s = now_s
                    self._waiting_bytes += len(item.data)
                elif item is Break.OVERRUN:
                    self._count_overrun()
            self._waiting += items
            if items:
                self._change.notify()

    def _count_overrun(self) -> None:
        self._status.overruns = (self._status.overruns or 0) + 1
