"""From whatever comes to a UDP port, one sender's transport stream."""

import enum
from collections.abc import Hashable
from dataclasses import dataclass, field

from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.packets import PACKET, SYNC
from vidwatch_drivers.transport.rtp import Reorderer, rtp_packet

HAND_OVER_S = 0.3  # of silence, after which another sender is listened to
WAITING_DATAGRAMS = 4096
MOST_RIVALS = 4


class Break(enum.Enum):
    """What comes next does not follow on, and the stream is not at fault."""

    OVERRUN = enum.auto()  # this box has lost packets
    NEW_SENDER = enum.auto()


@dataclass(slots=True)
class _Sender:
    address: Hashable
    ssrc: bytes | None  # None for plain UDP
    heard_s: float
    waiting: list[bytes] = field(default_factory=list)


class DatagramFilter:
    """A sender keeps the port while it sends. RTP is known by its header, whatever the URL says."""

    def __init__(self, status: StreamStatus) -> None:
        self._status = status
        status.junk_datagrams = status.junk_datagrams or 0
        self._sender: _Sender | None = None
        self._rivals: dict[Hashable, _Sender] = {}
        self._reorderer: Reorderer | None = None
        self._is_mid_packet = False
        self._ready: list[bytes | Break] = []

    def add(self, address: Hashable, datagram: bytes, now_s: float) -> None:
        sender = self._sender
        if sender and address == sender.address and self._accept(sender, datagram, now_s):
            sender.heard_s = now_s
            if self._rivals:
                self._dismiss_rivals()
            return
        packet = rtp_packet(datagram)
        ssrc = packet.ssrc if packet and _is_whole_packets(packet.payload) else None
        rival = self._rivals.get((address, ssrc))
        is_a_stream = ssrc or _is_whole_packets(datagram) or _phase_after(datagram, 3) is not None
        if rival is None and is_a_stream and len(self._rivals) < MOST_RIVALS:
            rival = self._rivals[address, ssrc] = _Sender(address, ssrc, now_s)
        if rival is None or len(rival.waiting) >= WAITING_DATAGRAMS:
            self._count_junk(1)
        else:
            rival.waiting.append(datagram)

    def overrun(self) -> None:
        self._ready.append(Break.OVERRUN)
        self._reorderer = self._reorderer and Reorderer(self._status)

    def take(self, now_s: float) -> list[bytes | Break]:
        if self._reorderer:
            self._ready += self._reorderer.release(now_s)
        sender = self._sender
        if self._rivals and (sender is None or now_s - sender.heard_s > HAND_OVER_S):
            self._hand_over(now_s)
        ready, self._ready = self._ready, []
        return ready

    def _hand_over(self, now_s: float) -> None:
        if self._sender:
            self._ready.append(Break.NEW_SENDER)
        busiest = max(self._rivals, key=lambda key: len(self._rivals[key].waiting))
        sender = self._sender = self._rivals.pop(busiest)
        self._dismiss_rivals()
        self._reorderer = Reorderer(self._status) if sender.ssrc else None
        waiting, sender.waiting, sender.heard_s = sender.waiting, [], now_s
        self._count_junk(sum(not self._accept(sender, datagram, now_s) for datagram in waiting))

    def _accept(self, sender: _Sender, datagram: bytes, now_s: float) -> bool:
        if self._reorderer:
            packet = rtp_packet(datagram)
            if not packet or packet.ssrc != sender.ssrc or not _is_whole_packets(packet.payload):
                return False
            self._ready += self._reorderer.add(packet, now_s)
            return True
        # Unless it is given a size, FFmpeg fills datagrams with no regard to packets.
        if _is_whole_packets(datagram):
            self._is_mid_packet = False
        elif (phase := _phase_after(datagram, 2 if self._is_mid_packet else 3)) is not None:
            if (packet := rtp_packet(datagram)) and not self._is_mid_packet:
                return False
            self._is_mid_packet = phase > 0
        elif self._is_mid_packet and len(datagram) < 2 * PACKET and _is_a_tail(datagram):
            self._is_mid_packet = False
        else:
            return False
        self._ready.append(datagram)
        return True

    def _dismiss_rivals(self) -> None:
        self._count_junk(sum(len(rival.waiting) for rival in self._rivals.values()))
        self._rivals.clear()

    def _count_junk(self, datagrams: int) -> None:
        self._status.junk_datagrams = (self._status.junk_datagrams or 0) + datagrams


def _is_whole_packets(data: bytes) -> bool:
    """A few wrong sync bytes are errors in the stream, and no sign of junk."""
    for size in (PACKET, PACKET + 16):
        if data and len(data) % size == 0 and 2 * data[::size].count(SYNC) >= len(data) // size:
            return True
    return False


def _phase_after(data: bytes, least: int) -> int | None:
    """How far into a packet it ends, if `least` sync bytes or more run right through it."""
    start = data.find(SYNC, 0, PACKET)
    while start >= 0:
        marks = data[start::PACKET]
        if marks.count(SYNC) == len(marks) >= least:
            return (len(data) - start) % PACKET
        start = data.find(SYNC, start + 1, PACKET)
    return None


def _is_a_tail(data: bytes) -> bool:
    return 0 < len(data) < PACKET or data[-PACKET : 1 - PACKET] == bytes([SYNC])
