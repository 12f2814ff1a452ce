"""A multiplex in; its checks, and the PES packets of one service, out.

Every transport packet of a recording or of a live stream passes through `Demultiplexer.feed`.
"""

import bisect
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.continuity import ContinuityCheck, Step
from vidwatch_drivers.transport.packets import PIDS, Packets, Synchroniser, pcr_of
from vidwatch_drivers.transport.pes import Pes, PesAssembler, Timestamps
from vidwatch_drivers.transport.sections import SectionAssembler, fails_crc
from vidwatch_drivers.transport.tables import (
    PAT,
    PAT_PID,
    PMT,
    Directory,
    ServiceEntry,
    Track,
    listed,
)
from vidwatch_drivers.transport.timing import Due, TimingCheck, dues_of

TABLE_PIDS = (0x00, 0x01, 0x10, 0x11, 0x12, 0x14)  # PAT, CAT, NIT, SDT and BAT, EIT, TOT
ROLL_CALL_S = 0.25  # how often the PIDs that have come are noted
CHOOSING_S = 1.0  # for each service to show whether it has a picture
NAMES_WITHIN_S = 2.5  # an SDT comes every 2 s at least

Wanted = int | str | None  # a service's number or name


Pick = Callable[[ServiceEntry], Iterable[Track]]


def video_with(sound_track: int | None) -> Pick:
    """Picks a service's video, and that one of its sound tracks, counted from 0."""

    def pick(service: ServiceEntry) -> Iterable[Track]:
        sound = () if sound_track is None else service.audio[sound_track : sound_track + 1]
        return (service.video, *sound) if service.video else ()

    return pick


VIDEO_ONLY = video_with(None)


class Demultiplexer:
    """With none `wanted`, it takes the first service that has a clear picture, and keeps to it.

    `known` is a service to follow until the tables come. `pick` says which of a service's tracks
    to give out; they all have one time base.
    """

    def __init__(
        self,
        wanted: Wanted = None,
        *,
        known: ServiceEntry | None = None,
        pick: Pick = VIDEO_ONLY,
    ) -> None:
        self.status = status = StreamStatus()
        self.synchroniser = Synchroniser(status)
        self.directory = Directory()
        self.timing = TimingCheck(status)
        self.service: ServiceEntry | None = None
        self._wanted, self._pick = wanted, pick
        self._kept = known.number if known else None
        self._continuity = ContinuityCheck(status)
        self._timestamps = Timestamps()
        self._sections: dict[int, SectionAssembler] = {}
        self._assemblers: list[PesAssembler] = []
        self._is_table, self._is_own = np.zeros((2, PIDS), bool)
        self._has_come, self._is_clear, self._is_scrambled = np.zeros((3, PIDS), bool)
        self._called_s = self._listed_s = 0.0
        self._has_error = self._has_new_time_base = False  # since the last PES of the first track
        self._follow_tables()
        self._follow(known)

    @property
    def is_settled(self) -> bool:
        """Whether it has had all that it needs to choose."""
        if self.service and self.service.video:
            return True
        if isinstance(self._wanted, int) and self.directory.services and not self.service:
            return True
        return self.timing.now_s - self._listed_s > NAMES_WITHIN_S

    def feed(self, data: bytes) -> list[Pes]:
        rows = self.synchroniser.cut(data)
        if not len(rows):
            return []
        packets = Packets(rows)
        steps = self._continuity.check(packets)
        self.status.transport_errors += int(np.count_nonzero(packets.errored))
        sound = packets.has_payload & ~packets.errored
        self._is_clear[packets.pid[sound & ~packets.scrambled]] = True
        self._is_scrambled[packets.pid[sound]] = packets.scrambled[sound]
        whole, start = [], 0
        while start < len(packets):
            stop = self._read_tables(packets, steps, start)
            whole += self._extract(packets, steps, start, stop)
            whole += self._follow(self._choice())
            start = stop
        self.status.packets += len(packets)
        self._note_state()
        return whole

    def finish(self) -> list[Pes]:
        """The stream has ended, so choose from what there is, and give out what is held."""
        self._listed_s = -np.inf
        whole = self._follow(self._choice())
        whole += [pes for assembler in self._assemblers for pes in assembler.finish()]
        self._note_state()
        for pes in whole[:1]:
            pes.follows_error = self._has_error
        return whole

    def skip(self) -> None:
        """What comes next does not follow on, through no fault of the stream."""
        self.synchroniser.restart()
        self._continuity.forget()
        self.timing.forget(self.status.packets)
        self._sections.clear()
        self._assemblers = [PesAssembler(each.track, self._timestamps) for each in self._assemblers]

    def run_free(self, elapsed_s: float) -> None:
        """Packets have come for so long with no PCR to time them."""
        self._call_roll(self.status.packets)
        self.timing.run_free(elapsed_s, self.status.packets)

    def why_no_picture(self) -> str | None:
        """As far as the transport stream shows."""
        service, services = self.service, self.directory.services
        if service is None:
            if not services:
                return "the stream lists no service: it has no PAT"
            if self._wanted is None:
                return "no service has MPEG-2, H.264 or HEVC video"
            return f"there is no service {self._wanted}; the stream has {listed(services)}"
        trouble = self.trouble_with(service)
        return trouble and f"service {service} {trouble}"

    def trouble_with(self, service: ServiceEntry) -> str | None:
        if service.pcr_pid is None:
            return "has no PMT"
        if service.video is None:
            return "has no MPEG-2, H.264 or HEVC video"
        pid = service.video.pid
        if self._is_scrambled[pid] or (service == self.service and self.status.scrambled):
            return "is scrambled"
        if not self._is_clear[pid] or Due("PID", pid) in self.timing.overdue:
            return f"has nothing on its video PID, {pid}"
        return None

    def _read_tables(self, packets: Packets, steps: NDArray[np.uint8], start: int) -> int:
        """Read tables and PCRs, up to a packet that changes the services. Returns the next."""
        timing, first_serial = self.timing, self.status.packets
        is_table = self._is_table[packets.pid[start:]]
        noted, stop = start, len(packets)
        for index in (start + np.flatnonzero(is_table | packets.has_pcr[start:])).tolist():
            packet, step = packets.rows[index].tobytes(), steps[index]
            pid, serial = int.from_bytes(packet[1:3]) & 0x1FFF, first_serial + index
            if step == Step.DUPLICATE:
                continue
            if packets.has_pcr[index]:
                if timing.now_s - self._called_s >= ROLL_CALL_S:
                    self._has_come[packets.pid[noted:index]], noted = True, index
                    self._call_roll(serial)
                timing.take_pcr(pid, pcr_of(packet), serial, flagged=packet[5] >= 0x80)
            if self._is_table[pid] and self._read_sections(pid, packet, step, serial):
                self._follow_tables()
                stop = index + 1
                break
        self._has_come[packets.pid[noted:stop]] = True
        return stop

    def _call_roll(self, serial: int) -> None:
        for pid in np.flatnonzero(self._has_come).tolist():
            self.timing.see(Due("PID", pid), serial)
        self._has_come[:], self._called_s = False, self.timing.now_s

    def _read_sections(self, pid: int, packet: bytes, step: int, serial: int) -> bool:
        status, has_changed = self.status, False
        if packet[1] & 0x80 or packet[3] & 0xC0:
            self._sections.pop(pid, None)
            if not packet[1] & 0x80:  # these two tables may not be scrambled
                status.pat_errors += pid == PAT_PID
                status.pmt_errors += pid not in TABLE_PIDS
            return False
        if pid not in self._sections:
            self._sections[pid] = SectionAssembler()
        for section in self._sections[pid].add(packet, follows_on=step == Step.NEXT):
            if fails_crc(section):
                status.crc_errors += 1
                continue
            if pid == PAT_PID and section[0] != PAT:
                status.pat_errors += 1
            elif section[0] in (PAT, PMT):
                self.timing.see(Due("PAT" if section[0] == PAT else "PMT", pid), serial)
            was_empty = not self.directory.services
            has_changed |= self.directory.take(pid, section)
            if was_empty and has_changed:
                self._listed_s = self.timing.now_s
        return has_changed

    def _follow_tables(self) -> None:
        services = self.directory.services
        self._is_table[:] = False
        self._is_table[[*TABLE_PIDS, *(service.pmt_pid for service in services)]] = True
        self._sections = {pid: each for pid, each in self._sections.items() if self._is_table[pid]}
        self.timing.expect(services)

    def _choice(self) -> ServiceEntry | None:
        services, taken = self.directory.services, self.service
        if not services:
            return taken
        wanted = self._kept if self._wanted is None else self._wanted
        choice = next((each for each in services if wanted and each.answers_to(wanted)), None)
        if choice is None and self._wanted is None:
            choice = self._first_with_a_picture(services)
        awaits_pmt = choice and taken and choice.number == taken.number and choice.pcr_pid is None
        return taken if awaits_pmt else choice

    def _first_with_a_picture(self, services: tuple[ServiceEntry, ...]) -> ServiceEntry | None:
        clear = [each for each in services if each.video and self._is_clear[each.video.pid]]
        has_waited = self.timing.now_s - self._listed_s >= CHOOSING_S
        if clear and (has_waited or clear[0] is services[0]):
            self._kept = clear[0].number  # so that it is not given up for another when it fails
            return clear[0]
        if len(services) == 1:
            return services[0]
        return next((each for each in services if each.video and has_waited), None)

    def _follow(self, service: ServiceEntry | None) -> list[Pes]:
        """Returns what the tracks that are now given up still held."""
        before, self.service = self.service, service
        if service == before:
            return []
        old = {assembler.track: assembler for assembler in self._assemblers}
        self._assemblers = [
            old.pop(track) if track in old else PesAssembler(track, self._timestamps)
            for track in (self._pick(service) if service else ())
        ]
        self._is_own[:] = False
        self._is_own[[track.pid for track in service.tracks] if service else []] = True
        return [pes for assembler in old.values() for pes in assembler.finish()]

    def _extract(
        self, packets: Packets, steps: NDArray[np.uint8], start: int, stop: int
    ) -> list[Pes]:
        if not self.service:
            return []
        pid = packets.pid[start:stop]
        is_bad = self._is_own[pid] & ((steps == Step.GAP) | packets.errored)[start:stop]
        is_new = packets.discontinuity[start:stop] & (pid == self.service.pcr_pid)
        errors, bases = ((start + np.flatnonzero(each)).tolist() for each in (is_bad, is_new))
        self.status.service_errors += len(errors)
        tracks = [assembler.add(packets, steps, start, stop) for assembler in self._assemblers]
        for index, pes in tracks[0] if tracks else ():
            # What the packet that ends a PES packet says is about the next, which it begins.
            past_errors, past_bases = (bisect.bisect_left(each, index) for each in (errors, bases))
            pes.follows_error = self._has_error or past_errors > 0
            pes.new_time_base = self._has_new_time_base or past_bases > 0
            del errors[:past_errors], bases[:past_bases]
            self._has_error = self._has_new_time_base = False
        self._has_error |= bool(errors)
        self._has_new_time_base |= bool(bases)
        ended = (each for track in tracks for each in track)
        return [pes for _, pes in sorted(ended, key=lambda each: each[0])]

    def _note_state(self) -> None:
        status, service, overdue = self.status, self.service, self.timing.overdue
        status.service = service.number if service else None
        status.service_name = service.name if service else None
        status.services = len(self.directory.services)
        status.codec = service.video.codec if service and service.video else None
        status.scrambled = any(assembler.scrambled for assembler in self._assemblers[:1])
        status.missing = tuple(map(str, sorted(overdue)[:8]))
        status.service_incomplete = bool(service and overdue and overdue & dues_of(service))
