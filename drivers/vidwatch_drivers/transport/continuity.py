"""The continuity counter (ISO/IEC 13818-1, 2.4.3.3; TR 101 290, 1.4)."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.packets import NULL_PID, PACKET, PIDS, Packets, is_padded

PCR_BYTES = slice(6, 12)


class Step:
    """How a packet follows the one before it on its PID. No enum: numpy compares those slowly."""

    NEXT = 0
    DUPLICATE = 1  # to be left out
    SEAM = 2  # the counter starts afresh between two whole PES packets, as when streams are joined
    GAP = 3


class ContinuityCheck:
    def __init__(self, status: StreamStatus) -> None:
        self._status = status
        self._last = np.zeros((PIDS, PACKET), np.uint8)  # all zero for a PID that is not yet known
        self._repeated: dict[int, int] = {}  # for each PID, the serial of its latest duplicate
        self._last_serial = np.zeros(PIDS, np.int64)
        self._count = 0

    def forget(self) -> None:
        self._last = np.zeros_like(self._last)

    def check(self, packets: Packets) -> NDArray[np.uint8]:
        """Each packet's Step. Only those that do not simply count on are looked at singly."""
        steps = np.zeros(len(packets), np.uint8)
        order = np.argsort(packets.pid, kind="stable")
        order = order[: np.count_nonzero(packets.pid != NULL_PID)]
        if not order.size:
            return steps
        pid, counter = packets.pid[order], packets.counter[order]
        is_first = np.concatenate(([True], pid[1:] != pid[:-1]))
        before = np.concatenate((counter[-1:], counter[:-1]))
        before[is_first] = self._last[pid[is_first], 3]
        is_odd = (before + packets.has_payload[order]) & 0x0F != counter
        for place in np.flatnonzero(is_odd).tolist():
            index, its_pid = int(order[place]), int(pid[place])
            if is_first[place]:
                previous, serial = self._last[its_pid], int(self._last_serial[its_pid])
            else:
                previous = packets.rows[order[place - 1]]
                serial = self._count + int(order[place - 1])
            steps[index] = self._judge(packets, index, previous.tobytes(), serial)
        lasts = order[np.concatenate((is_first[1:], [True]))]
        self._last[packets.pid[lasts]] = packets.rows[lasts]
        self._last_serial[packets.pid[lasts]] = self._count + lasts
        self._count += len(packets)
        return steps

    def _judge(self, packets: Packets, index: int, previous: bytes, serial: int) -> int:
        # No further error is derived from a packet with a transport error (TR 101 290, 2.1).
        if not previous[0] or previous[1] & 0x80 or packets.errored[index]:
            return Step.NEXT
        packet, pid = bytearray(packets.rows[index]), int(packets.pid[index])
        if packets.has_pcr[index]:  # a duplicate carries a PCR of its own
            packet[PCR_BYTES] = previous[PCR_BYTES]
        if packet == previous:
            self._status.continuity_errors += self._repeated.get(pid) == serial  # a third copy
            self._repeated[pid] = self._count + index
            return Step.DUPLICATE
        if packets.discontinuity[index]:
            return Step.NEXT
        self._status.continuity_errors += 1
        afresh = packets.counter[index] == 0 and packets.starts_unit[index]
        return Step.SEAM if afresh and is_padded(previous) else Step.GAP
