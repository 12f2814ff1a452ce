"""Follows every fault of the box, and saves the evidence of those that become alarms."""

import logging
import math
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from vidwatch.alarms.active import ChangeKind
from vidwatch.alarms.spans import Key, key_of
from vidwatch.box.stills import SentStill
from vidwatch.daemon.evidence.incident import Incident
from vidwatch.daemon.evidence.site import Sighting
from vidwatch.daemon.evidence.takes import LEAD_S
from vidwatch.errors import reason
from vidwatch.events import EventType, Fault, Origin
from vidwatch.flight.heading import Stated
from vidwatch.flight.recording import Pause
from vidwatch.report.evidence import EvidenceWriter, folder_for
from vidwatch.report.records import Second

log = logging.getLogger(__name__)

MEGABYTE = 1_000_000
FOLLOW_AFTER_S = 11.0  # a fault in its hold-off; later than a programme's own stills last
SAME_START_S = 1.0
HELD_BYTES = 32 * MEGABYTE
MOST_INCIDENTS = 64
MEASUREMENTS_KEPT = 4000
RETRY_S = 5.0


class EvidenceKeeper:
    """For one thread. All times are the caller's. No failure of the disk or a codec escapes."""

    def __init__(self, state_dir: Path, pause: Pause = lambda: None) -> None:
        self.problems: tuple[str, ...] = ()
        self.questions: deque[tuple[str, int, bool]] = deque()  # of stills: link, time, urgency
        self._state_dir, self._pause = state_dir, pause
        self._writer = EvidenceWriter(state_dir)
        self._incidents: list[Incident] = []
        self._stated: dict[tuple[str, EventType, Origin, int], Stated] = {}
        self._seconds: deque[Second] = deque(maxlen=MEASUREMENTS_KEPT)
        self._max_bytes, self._retry_s = 0, -math.inf

    @property
    def has_incidents(self) -> bool:
        return bool(self._incidents)

    def see(self, seen: Sighting) -> None:
        self._max_bytes = int(seen.settings.history.evidence_mb * MEGABYTE)
        if not self._max_bytes:
            self._incidents, self.problems = [], ()
            return
        self._state(seen.faults, now_s := seen.now_s)
        for each in self._incidents:
            if (at := seen.vantages.get(each.key[0])) and not each.has_cleared:
                each.album.latest_offset_s = at.offset_s
        for change in seen.changes:
            alarm = change.alarm
            incident = self._lasting(key_of(alarm))
            if change.kind is ChangeKind.RAISED:
                start_s = now_s - (change.time - alarm.since).total_seconds()
                if incident is None or abs(incident.start_s - start_s) > SAME_START_S:
                    self._incidents = [each for each in self._incidents if each is not incident]
                    incident = self._begin(key_of(alarm), start_s, seen)
                incident.start_s = start_s
            elif incident is None or incident.alarm is None or incident.alarm.since != alarm.since:
                continue
            incident.tell(change, now_s)
        for fault in seen.faults:
            is_lasting = fault.end_s is None and now_s - fault.start_s > FOLLOW_AFTER_S
            has_room = len(self._incidents) < MOST_INCIDENTS // 2
            if is_lasting and has_room and not self._lasting(key_of(fault)):
                self._begin(key_of(fault), fault.start_s, seen)

    def measure(self, seconds: list[Second]) -> None:
        self._seconds += seconds
        for incident in self._incidents:
            incident.measure(seconds)

    def receive(self, link: str, time_ms: int, still: SentStill) -> None:
        for each in self._incidents:
            if each.site.vantage.judge == link and time_ms in each.album.awaited:
                each.album.receive(time_ms, still)
                each.note()

    def work(self, now_s: float, *, is_last: bool = False, meanwhile: Pause | None = None) -> None:
        """`meanwhile` is called between the steps of coding a clip, and may call `keep_up`."""
        self.keep_up(now_s, is_last=is_last)
        for incident in [each for each in self._incidents if each.owes_clip]:
            try:
                incident.make_clip(meanwhile or self._pause)
                if incident in self._incidents:
                    self._publish(incident, now_s, is_last)
            except Exception:
                log.exception("the clip of %s %s could not be saved", *incident.key[:2])

    def keep_up(self, now_s: float, *, is_last: bool = False) -> None:
        """All but the clips. Evidence is saved as it grows, in case the box dies."""
        for incident in list(self._incidents):
            try:
                incident.state(self._stated.values())
                is_needed = incident.alarm is not None or incident.end_s is None
                if is_needed:
                    self._advance(incident, now_s, is_last)
            except Exception:
                log.exception("the evidence of %s %s could not be saved", *incident.key[:2])
                is_needed = False
            is_owed = incident.owes_clip or (incident.is_alarm and incident.files)
            if not is_needed or (incident.is_finished and not is_owed):
                self._incidents.remove(incident)
        self._stay_within_memory()

    def _advance(self, incident: Incident, now_s: float, is_last: bool) -> None:
        if is_last and not incident.is_alarm:
            return
        incident.gather(now_s, self._pause, is_last=is_last)
        while incident.album.to_ask:
            self.questions.append((incident.site.vantage.judge, *incident.album.to_ask.pop()))
        self._publish(incident, now_s, is_last)

    def _publish(self, incident: Incident, now_s: float, is_last: bool) -> None:
        if incident.is_alarm and (alarm := incident.alarm):
            incident.make_files(now_s, self._pause)
            if incident.files and (is_last or now_s >= self._retry_s):
                self._save(
                    folder_for(self._state_dir, *key_of(alarm), alarm.since), incident, now_s
                )

    def _save(self, folder: Path, incident: Incident, now_s: float) -> None:
        try:
            self._writer.save(folder, incident.files, self._max_bytes)
        except OSError as error:
            self.problems = (f"evidence cannot be saved in {self._state_dir}: {reason(error)}",)
            self._retry_s = now_s + RETRY_S
        else:
            self.problems = ()
            incident.files.clear()

    def _state(self, faults: Iterable[Fault], now_s: float) -> None:
        told = {fault.identity: fault for fault in faults}
        for identity, was in list(self._stated.items()):
            if identity not in told and was.ended_s is None:
                self._stated[identity] = was._replace(ended_s=now_s)
            elif identity not in told and now_s - (was.ended_s or now_s) > LEAD_S:
                del self._stated[identity]
        for identity, fault in told.items():
            was = self._stated.get(identity) or Stated(fault, now_s)
            ended_s = None if fault.end_s is None else was.ended_s or now_s
            self._stated[identity] = Stated(fault, was.seen_s, ended_s)

    def _lasting(self, key: Key) -> Incident | None:
        return next((e for e in self._incidents if e.key == key and not e.has_cleared), None)

    def _begin(self, key: Key, start_s: float, seen: Sighting) -> Incident:
        incident = Incident(key, seen.site_of(*key[:2]), start_s, seen.now_s)
        whole = [each for each in self._seconds if each.subject == key[0].partition("/")[0]]
        incident.measure(whole[-round(LEAD_S + seen.now_s - start_s) :])
        self._incidents.append(incident)
        return incident

    def _stay_within_memory(self) -> None:
        """What is no alarm gives way first, and then the oldest."""
        ranked = sorted(self._incidents, key=lambda each: (each.is_alarm, each.start_s))
        for incident in ranked[:-MOST_INCIDENTS]:
            self._incidents.remove(incident)
        excess = sum(each.size for each in self._incidents) - HELD_BYTES
        for incident in ranked:
            if excess > 0 and (size := incident.size):
                incident.give_up_clip()
                excess -= size - incident.size
