"""PES packets (ISO/IEC 13818-1, 2.4.3.6): a track's coded data, with its timestamps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch_drivers.transport.continuity import Step
from vidwatch_drivers.transport.packets import Packets, is_padded, payload_of
from vidwatch_drivers.transport.tables import Track

TIMESTAMP_HZ = 90_000
WRAP = 1 << 33  # 26.5 hours
LARGEST = 16 << 20  # bytes; a picture of UHD intra coding takes 3 MB
START_CODE = b"\0\0\1"


@dataclass(slots=True)
class Pes:
    track: Track
    data: bytes
    pts_s: float | None = None
    dts_s: float | None = None
    damaged: bool = False  # some of it was lost, or has a transport error
    follows_gap: bool = False  # whole PES packets may be missing before it
    follows_error: bool = False  # the service has lost a packet of any track since the last one
    new_time_base: bool = False  # the stream has declared a discontinuity since the last one
    arrived_s: float = 0.0  # live, when it was complete


class Timestamps:
    """Takes the wrap out of a service's timestamps. All its tracks share one."""

    def __init__(self) -> None:
        self._ticks: int | None = None

    def seconds(self, field: bytes) -> float:
        bits = int.from_bytes(field)
        ticks = (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
        if self._ticks is not None:
            ticks = self._ticks + (ticks - self._ticks + WRAP // 2) % WRAP - WRAP // 2
        self._ticks = ticks
        return ticks / TIMESTAMP_HZ


class PesAssembler:
    """For one track. `scrambled` tells of its latest data, which is then thrown away."""

    def __init__(self, track: Track, timestamps: Timestamps) -> None:
        self.track = track
        self.scrambled = False
        self._timestamps = timestamps
        self._parts: list[bytes] = []
        self._size = self._stated_size = 0
        self._damaged = self._follows_gap = self._is_padded = False

    def add(
        self, packets: Packets, steps: NDArray[np.uint8], start: int, stop: int
    ) -> list[tuple[int, Pes]]:
        """The PES packets that these packets complete, each with the index at which it ended."""
        own = start + np.flatnonzero(packets.pid[start:stop] == self.track.pid)
        notable = packets.starts_unit | packets.has_adaptation | packets.errored
        notable |= packets.scrambled | ~packets.has_payload | (steps != Step.NEXT)
        rows, whole, after = packets.rows[own], [], 0
        for place in [*np.flatnonzero(notable[own]).tolist(), len(own)]:
            if place > after:  # most packets are all payload, and are taken in runs
                self._append(rows[after:place, 4:].tobytes(), padded=False)
            index, after = int(own[place]) if place < len(own) else stop, place + 1
            if place < len(own):
                whole += [
                    (index, pes) for pes in self._take(rows[place].tobytes(), int(steps[index]))
                ]
            if self._size >= (self._stated_size or LARGEST):
                whole += [(index, pes) for pes in self.finish()]
        return whole

    def finish(self) -> list[Pes]:
        data, damaged, follows_gap = b"".join(self._parts), self._damaged, self._follows_gap
        if not data:
            return []
        self._parts, self._size, self._stated_size = [], 0, 0
        self._damaged = self._follows_gap = False
        if len(data) < 9 or not data.startswith(START_CODE) or len(data) < 9 + data[8]:
            self._follows_gap = True
            return []
        if data[6] & 0x30:
            self.scrambled = self._follows_gap = True
            return []
        self.scrambled = False
        header, flags = data[9 : 9 + data[8]], data[7] >> 6
        pes = Pes(self.track, data[9 + data[8] :], damaged=damaged, follows_gap=follows_gap)
        if flags & 2 and len(header) >= 5:
            pes.pts_s = pes.dts_s = self._timestamps.seconds(header[:5])
        if flags == 3 and len(header) >= 10:
            pes.dts_s = self._timestamps.seconds(header[5:10])
        return [pes]

    def _take(self, packet: bytes, step: int) -> list[Pes]:
        if step == Step.DUPLICATE:
            return []
        payload, is_gap = payload_of(packet), step != Step.NEXT
        starts = bool(packet[1] & 0x40 and payload)
        self._damaged |= bool(self._parts) and is_gap and not self._is_padded
        if packet[3] & 0x80 and payload:
            self._damaged |= bool(self._parts) and not starts
            whole = self.finish()
            self.scrambled = self._follows_gap = True
            return whole
        whole = self.finish() if starts or (is_gap and self._is_padded) else []
        self._follows_gap |= is_gap and not self._parts
        if starts:
            self._parts.append(b"")
            length = int.from_bytes(payload[4:6])
            # Some muxers let the length of a large picture overflow.
            self._stated_size = 6 + length if length and payload[3:4] < b"\xe0" else 0
        if payload:
            self._append(payload, padded=is_padded(packet))
        self._damaged |= bool(self._parts and packet[1] & 0x80)
        return whole

    def _append(self, data: bytes, *, padded: bool) -> None:
        if self._parts:  # else it is the tail of one whose start was not seen
            self._parts.append(data)
            self._size += len(data)
            self._is_padded = padded
