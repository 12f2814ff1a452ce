"""Transport packets (ISO/IEC 13818-1, 2.4.3): finding them in bytes, and reading their headers."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.status import StreamStatus

PACKET = 188
SYNC = 0x47
STRIDES = (188, 192, 204)  # plain; with an M2TS time stamp; with Reed-Solomon bytes
PIDS = 1 << 13
NULL_PID = PIDS - 1
LOCK_AFTER = 5  # good sync bytes in a row; two bad ones lose the lock (TR 101 290, 1.1)

Rows = NDArray[np.uint8]


class Packets:
    """Packets as the rows of an array, with each header field as a column beside it."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        high, low, control, length, flags = np.ascontiguousarray(rows[:, 1:6].T)
        self.pid = (high & 0x1F).astype(np.uint16) << 8 | low
        self.errored = high >= 0x80
        self.starts_unit = high & 0x40 != 0
        self.scrambled = control >= 0x80
        self.has_adaptation = control & 0x20 != 0
        self.has_payload = control & 0x10 != 0
        self.counter = control & 0x0F
        flags = flags * (self.has_adaptation & (length > 0) & ~self.errored)
        self.discontinuity = flags >= 0x80
        self.has_pcr = (flags & 0x10 != 0) & (length >= 7)

    def __len__(self) -> int:
        return len(self.rows)


def payload_of(packet: bytes) -> bytes:
    if not packet[3] & 0x10:
        return b""
    return packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]


def pcr_of(packet: bytes) -> int:
    """In ticks of 27 MHz."""
    field = int.from_bytes(packet[6:12])
    return 300 * (field >> 15) + (field & 0x1FF)


def is_padded(packet: bytes) -> bool:
    """Whether its payload was too short to fill it, as the end of a PES packet nearly always is."""
    length = packet[4]
    if not packet[3] & 0x20 or length >= PACKET - 4:
        return False
    return length == 0 or packet[5] == 0 or packet[4 + length] == 0xFF


def find_sync(data: bytes, start: int = 0, run: int = LOCK_AFTER) -> tuple[int, int] | None:
    """The offset and the stride of the first `run` sync bytes in a row."""
    marks = bytes([SYNC] * run)
    while (start := data.find(SYNC, start)) >= 0:
        for stride in STRIDES:
            if data[start : start + run * stride : stride] == marks:
                return start, stride
        start += 1
    return None


class Synchroniser:
    """Cuts bytes into packets, wherever they were split on the way."""

    def __init__(self, status: StreamStatus) -> None:
        self.skipped_bytes = 0
        self._status = status
        self._held = b""
        self._stride: int | None = None
        self._overhang = 0  # bytes of the last stride that have yet to come

    def restart(self) -> None:
        """What comes next does not follow on, and that is no error."""
        self._held, self._stride, self._overhang = b"", None, 0

    def cut(self, more: bytes) -> Rows:
        data, at = self._held + more, self._overhang
        found = [np.empty((0, PACKET), np.uint8)]
        while True:
            if self._stride is None:
                at = self._search(data, at)
            if self._stride is None:
                break
            rows, at = self._take(data, at, self._stride)
            found.append(rows)
            if self._stride is not None:
                break
        self._held, self._overhang = data[at:], max(0, at - len(data))
        return found[1] if len(found) == 2 else np.concatenate(found)

    def _search(self, data: bytes, at: int) -> int:
        undecided = max(at, len(data) - LOCK_AFTER * max(STRIDES))
        start, self._stride = find_sync(data, at) or (undecided, None)
        self.skipped_bytes += start - at
        return start

    def _take(self, data: bytes, at: int, stride: int) -> tuple[Rows, int]:
        """The packets up to the end of the data or a loss of sync, and where to go on from."""
        count = (len(data) - at + stride - PACKET) // stride
        if count <= 0:
            return np.empty((0, PACKET), np.uint8), at
        rows: Rows = np.ndarray((count, PACKET), np.uint8, data, at, (stride, 1))
        bad = rows[:, 0] != SYNC
        if not bad.any():
            return rows, at + count * stride
        twice = np.flatnonzero(bad[:-1] & bad[1:])
        # A bad one at the very end waits, since the next decides what it means.
        count = int(twice[0]) if twice.size else count - int(bad[-1])
        self._status.sync_byte_errors += int(bad[:count].sum())
        if twice.size:
            self._status.sync_byte_errors += 2
            self._status.sync_losses += 1
            self._stride = None
        return rows[:count][~bad[:count]], at + count * stride
