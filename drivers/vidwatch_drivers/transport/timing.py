"""The checks that need a clock: PCRs, and tables and PIDs that stay away too long.

The clock is the stream's own, read from its PCRs. So a recording is checked as it was sent, and
jitter on the network makes no table late.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.packets import NULL_PID
from vidwatch_drivers.transport.tables import PAT_PID, ServiceEntry

PCR_HZ = 27_000_000
PCR_WRAP = 300 << 33
LONGEST_PCR_STEP_S = 0.1  # TR 101 290, 2.3a and 2.3b
TOLERANCE_S = 0.001  # so that a muxer which aims at a limit exactly is not at fault

Part = Literal["PAT", "PMT", "PID", "PCR"]
# TR 101 290, 1.3 and 1.5; 1.6 leaves the third to the user, and suggests this. The last is for a
# PCR that has gone altogether, which its own values cannot show.
LONGEST_ABSENCE_S: dict[Part, float] = {"PAT": 0.5, "PMT": 0.5, "PID": 5.0, "PCR": 1.0}


class Due(NamedTuple):
    """Something that must come again and again."""

    part: Part
    pid: int

    def __str__(self) -> str:
        return {"PAT": "PAT", "PID": f"PID {self.pid}"}.get(
            self.part, f"{self.part} on PID {self.pid}"
        )


def dues_of(service: ServiceEntry) -> set[Due]:
    dues = {Due("PAT", PAT_PID), Due("PMT", service.pmt_pid)}
    if service.pcr_pid not in (None, NULL_PID):
        dues.add(Due("PCR", service.pcr_pid or 0))
    return dues | {Due("PID", track.pid) for track in service.tracks}


@dataclass(slots=True)
class _Pcr:
    ticks: int
    serial: int  # of its packet
    packet_s: float = 0.0  # how long a packet lasted before it
    was_long: bool = False


class TimingCheck:
    """Packets are known by their serial numbers, and must be told in order."""

    def __init__(self, status: StreamStatus) -> None:
        self.now_s = 0.0  # it runs on through jumps
        self.serial = 0  # of the packet at that time
        self.timed_packets = 0  # in all that time
        self.overdue: set[Due] = set()
        self._status = status
        self._pcrs: dict[int, _Pcr] = {}
        self._clock_pid: int | None = None
        self._seen_s = {Due("PAT", PAT_PID): 0.0}
        self._sightings: list[tuple[Due, int]] = []  # since the clock last moved

    def expect(self, services: Iterable[ServiceEntry]) -> None:
        dues = {Due("PAT", PAT_PID)}.union(*map(dues_of, services))
        self._seen_s = {due: self._seen_s.get(due, self.now_s) for due in dues}
        self.overdue &= dues
        self._pcrs = {pid: pcr for pid, pcr in self._pcrs.items() if Due("PCR", pid) in dues}
        if self._clock_pid not in self._pcrs:
            self._clock_pid = None

    def forget(self, serial: int) -> None:
        """Packets went by unseen, through no fault of the stream."""
        self._pcrs.clear()
        self._sightings.clear()
        self._clock_pid, self.serial = None, serial
        self._seen_s = dict.fromkeys(self._seen_s, self.now_s)

    def see(self, due: Due, serial: int) -> None:
        if due in self._seen_s and len(self._sightings) < 10_000:  # with no PCR, none is settled
            self._sightings.append((due, serial))

    def take_pcr(self, pid: int, ticks: int, serial: int, *, flagged: bool) -> None:
        due = Due("PCR", pid)
        is_listed = due in self._seen_s
        before, pcr = self._pcrs.get(pid), _Pcr(ticks, serial)
        self._pcrs[pid] = pcr
        if is_listed:
            self._seen_s[due] = self.now_s
        if self._clock_pid is None:
            self._clock_pid, self.serial = pid, max(self.serial, serial)
        if before is not None:
            elapsed_s, is_late, is_off = _step(before, pcr)
            if is_listed and not flagged:
                self._status.pcr_repetition_errors += is_late and due not in self.overdue
                self._status.pcr_discontinuity_errors += is_off
            if pid == self._clock_pid:
                self._advance(elapsed_s, serial)
            elif pcr.packet_s * (serial - self.serial) > LONGEST_ABSENCE_S["PCR"]:
                self._clock_pid = pid  # the one that kept the time has stopped
                self._advance(pcr.packet_s * (serial - self.serial), serial)
        self.overdue.discard(due)

    def run_free(self, elapsed_s: float, serial: int) -> None:
        """Packets have come for so long with no PCR to time them."""
        self._clock_pid = None
        self._advance(elapsed_s, serial)

    def _advance(self, elapsed_s: float, serial: int) -> None:
        packets = max(1, serial - self.serial)
        for due, seen in self._sightings:
            if due in self._seen_s:
                seen_s = self.now_s + elapsed_s * min(1, max(0, seen - self.serial) / packets)
                self._check(due, seen_s)
                self._seen_s[due] = seen_s
                self.overdue.discard(due)
        self._sightings.clear()
        self.now_s, self.serial = self.now_s + elapsed_s, serial
        self.timed_packets += packets
        for due, seen_s in self._seen_s.items():
            if self.now_s - seen_s > LONGEST_ABSENCE_S["PAT"]:  # the least of them
                self._check(due, self.now_s)

    def _check(self, due: Due, now_s: float) -> None:
        """One absence is one error, however long it lasts."""
        absent_s = now_s - self._seen_s[due]
        if absent_s > LONGEST_ABSENCE_S[due.part] + TOLERANCE_S and due not in self.overdue:
            self.overdue.add(due)
            self._status.pat_errors += due.part == "PAT"
            self._status.pmt_errors += due.part == "PMT"
            self._status.pid_errors += due.part == "PID"
            self._status.pcr_repetition_errors += due.part == "PCR"


def _step(before: _Pcr, pcr: _Pcr) -> tuple[float, bool, bool]:
    """The time between two PCRs, whether the second is late, and whether its value is off.

    A long step is either a late PCR or a jump. The number of packets between the two tells which.
    """
    step_s = ((pcr.ticks - before.ticks + PCR_WRAP // 2) % PCR_WRAP - PCR_WRAP // 2) / PCR_HZ
    packets = max(1, pcr.serial - before.serial)
    likely_s = packets * before.packet_s
    pcr.was_long = step_s > LONGEST_PCR_STEP_S + TOLERANCE_S
    is_usual = before.was_long and step_s < LONGEST_ABSENCE_S["PCR"]
    is_late = pcr.was_long and (is_usual or likely_s > min(LONGEST_PCR_STEP_S, step_s / 4))
    is_jump = step_s < 0 or (pcr.was_long and not is_usual and likely_s < step_s / 4)
    pcr.packet_s = before.packet_s if is_jump else step_s / packets
    return likely_s if is_jump else step_s, is_late, pcr.was_long or step_s < 0
