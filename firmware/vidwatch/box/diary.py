"""What an input's picture was, second by second, and whose fault that makes an outage.

A link that has lost its sender sees faults of unknown origin. When the sender is back, the link
asks for its diary, and settles them.
"""

import enum
import math
import zlib
from collections.abc import Iterable
from dataclasses import replace

from vidwatch.errors import WireError
from vidwatch.events import EventType, Fault, Origin
from vidwatch.link.stream.packet import Packet, PacketKind

DAY_S = 86400
SLACK_S = 3  # by which the two ends' seconds may be out of step, at both ends of a fault together
LEAST_S = 0.5
MAX_UNSETTLED = 1000
STATED_S = 5.0  # a settled fault is stated again for so long
MAX_STATED = 16


class Entry(enum.IntEnum):
    UNKNOWN = 0
    SOUND = 1
    DEAD_AIR = 2  # still or blank
    NO_SIGNAL = 3


class Diary:
    def __init__(self, now_s: float) -> None:
        self._seconds = bytearray(1)
        self._newest = self._written = math.floor(now_s)

    def write(self, entry: Entry, now_s: float) -> None:
        """A second keeps the worst that it has had."""
        self._turn_to(now_s)
        self._seconds[-1] = max(entry, self._seconds[-1] * (self._written == self._newest))
        self._written = self._newest

    def packet(self, last_s: int, now_s: float) -> bytes:
        """So many seconds up to now, oldest first."""
        self._turn_to(now_s)
        body = zlib.compress(self._seconds[-min(last_s, DAY_S) :])
        return Packet(PacketKind.DIARY, 0, 0, body).encode()

    def _turn_to(self, now_s: float) -> None:
        if (new := math.floor(now_s) - self._newest) > 0:
            self._seconds += self._seconds[-1:] if new == 1 else bytes(min(new, DAY_S))
            del self._seconds[:-DAY_S]
            self._newest += new


def is_diary(packet: bytes) -> bool:
    return packet[1:2] == bytes([PacketKind.DIARY])


def read_diary(packet: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(Packet.decode(packet).body, DAY_S)
    except zlib.error:
        raise WireError("a diary that cannot be unpacked") from None


class Unsettled:
    """One link's outages whose origin is not known."""

    def __init__(self) -> None:
        self._lasting: dict[object, Fault] = {}  # each ends when it was last seen
        self._ended: dict[object, Fault] = {}
        self._stated: list[tuple[Fault, float]] = []
        self._done: set[object] = set()  # settled, though still among the link's faults

    def note(self, faults: Iterable[Fault], now_s: float) -> None:
        unknown = {
            fault.identity: fault
            for fault in faults
            if fault.origin is Origin.UNKNOWN
            and (fault.type.is_dead_air or fault.type is EventType.NO_SIGNAL)
        }
        self._done &= unknown.keys()
        gone = {key: fault for key, fault in self._lasting.items() if key not in unknown}
        self._lasting = {
            key: replace(fault, end_s=now_s)
            for key, fault in unknown.items()
            if fault.end_s is None
        }
        for key, fault in (gone | unknown).items():
            if key not in self._done and (fault.end_s or -math.inf) - fault.start_s >= LEAST_S:
                self._ended[key] = fault
        while self._ended:
            key, oldest = next(iter(self._ended.items()))
            if len(self._ended) <= MAX_UNSETTLED and now_s - (oldest.end_s or 0) < DAY_S:
                break
            del self._ended[key]

    def recall_s(self, max_delay_s: float, now_s: float) -> int:
        """How much of the diary is needed; 0 for none."""
        if not self._ended:
            return 0
        since_s = min(fault.start_s for fault in self._ended.values()) - max(0, max_delay_s)
        return min(DAY_S, 60 * math.ceil((now_s - since_s) / 60 + 1))

    def settle(self, diary: bytes, delays_s: tuple[float, float], now_s: float) -> None:
        """The diary ends now. The video's delay lies between `delays_s`."""
        for fault in self._ended.values():
            self._stated += [(each, math.inf) for each in _settled(fault, diary, delays_s, now_s)]
        self._done |= self._ended.keys()
        self._ended = {}

    def settled(self, now_s: float) -> list[Fault]:
        """A few at a time, as they must fit in a verdict."""
        waiting = [(fault, until_s) for fault, until_s in self._stated if until_s > now_s]
        due = [(fault, min(until_s, now_s + STATED_S)) for fault, until_s in waiting[:MAX_STATED]]
        self._stated = due + waiting[MAX_STATED:]
        return [fault for fault, _ in due]


def _settled(
    fault: Fault, diary: bytes, delays_s: tuple[float, float], now_s: float
) -> list[Fault]:
    """The link is at fault from when the source was first sound, and the source until then."""
    assert fault.end_s is not None
    least, most = (round(delay_s) for delay_s in delays_s)
    if fault.end_s - fault.start_s <= SLACK_S:  # the diary may have it a second early or late
        least, most = least - 1, most + 1
    first = len(diary) - 1 - round(now_s - fault.start_s)
    sent = [
        set(diary[max(0, second - most) : max(0, second - least + 1)])
        for second in range(first, first + max(1, round(fault.end_s - fault.start_s)))
    ]
    sound = [n for n, entries in enumerate(sent) if entries == {Entry.SOUND}]
    dead = [n for n, entries in enumerate(sent) if entries and min(entries) >= Entry.DEAD_AIR]
    if dead and len(sound) <= SLACK_S:
        return [replace(fault, origin=Origin.SOURCE)] if 2 * len(dead) >= len(sent) else []
    if not sound or len(sound) <= SLACK_S < len(sent):
        return []
    since_s = fault.start_s + sound[0]
    on_link = replace(fault, origin=Origin.LINK, start_s=since_s)
    return (
        [replace(fault, origin=Origin.SOURCE, end_s=since_s), on_link] if 0 in dead else [on_link]
    )
