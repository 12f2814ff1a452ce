"""RTP (RFC 3550) as it carries a transport stream (RFC 2250): read, and put back in order."""

from typing import NamedTuple

from vidwatch.status import StreamStatus

HEADER = 12
NUMBERS = 1 << 16
WINDOW_S, WINDOW_PACKETS = 0.2, 2048  # a missing packet is waited for no longer
# A stall, of the network or of this box, holds the missing packet back with the rest. So no more
# than this of a pause counts towards the window, unless it becomes an outage.
LONGEST_STEP_S, OUTAGE_S = 0.04, 1.0
LONGEST_DROPOUT = 3000  # packets; a longer step must be confirmed by the next (RFC 3550, A.1)


class RtpPacket(NamedTuple):
    number: int
    ssrc: bytes
    payload: bytes


def rtp_packet(datagram: bytes) -> RtpPacket | None:
    if len(datagram) <= HEADER or (first := datagram[0]) >> 6 != 2:
        return None
    start = HEADER + 4 * (first & 0x0F)
    if first & 0x10:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - datagram[-1] if first & 0x20 else len(datagram)
    if start >= end:
        return None
    return RtpPacket(datagram[2] << 8 | datagram[3], datagram[8:12], datagram[start:end])


class Reorderer:
    """For one sender. A copy, or a packet that comes after it was given up, is dropped."""

    def __init__(self, status: StreamStatus) -> None:
        self._status = status
        status.rtp_lost_packets = status.rtp_lost_packets or 0
        self._next: int | None = None  # numbers are counted on past the wrap
        self._early: dict[int, tuple[float, bytes]] = {}  # in order of arrival
        self._stray: RtpPacket | None = None
        self._heard_s = 0.0
        self._flowed_s = 0.0  # for how long packets have come

    def add(self, packet: RtpPacket, now_s: float) -> list[bytes]:
        """The payloads that can now be passed on."""
        if self._next is None:
            self._next = packet.number
        ahead = (packet.number - self._next + NUMBERS // 2) % NUMBERS - NUMBERS // 2
        if abs(ahead) > LONGEST_DROPOUT or (ahead < 0 and now_s - self._heard_s > OUTAGE_S):
            return self._jump(packet, ahead, now_s)
        if ahead < 0:
            return []
        self._flowed_s += min(now_s - self._heard_s, LONGEST_STEP_S)
        self._heard_s, self._stray = now_s, None
        if ahead == 0 and not self._early:
            self._next += 1
            return [packet.payload]
        self._early.setdefault(self._next + ahead, (self._flowed_s, packet.payload))
        return self.release(now_s)

    def release(self, now_s: float) -> list[bytes]:
        """Also to be called when nothing comes."""
        payloads = []
        while self._early and self._next is not None:
            if self._next not in self._early:
                since_s, _ = next(iter(self._early.values()))
                is_due = self._flowed_s - since_s >= WINDOW_S or now_s - self._heard_s >= OUTAGE_S
                if not is_due and len(self._early) < WINDOW_PACKETS:
                    break
                self._count_lost((first := min(self._early)) - self._next)
                self._next = first
            payloads.append(self._early.pop(self._next)[1])
            self._next += 1
        return payloads

    def _jump(self, packet: RtpPacket, ahead: int, now_s: float) -> list[bytes]:
        stray, self._stray = self._stray, packet
        if stray is None or packet.number != (stray.number + 1) % NUMBERS:
            return []
        payloads = self.release(float("inf"))
        if ahead > 0 and now_s - self._heard_s > WINDOW_S:  # an outage, and no new numbering
            self._count_lost((stray.number - (self._next or 0)) % NUMBERS)
        self._next, self._stray, self._heard_s = packet.number + 1, None, now_s
        return [*payloads, stray.payload, packet.payload]

    def _count_lost(self, packets: int) -> None:
        self._status.rtp_lost_packets = (self._status.rtp_lost_packets or 0) + packets
