"""Grades each second of each link, pair and input, in the manner of ITU-T G.826.

Frames stand in for G.826's blocks. A second with a faulty frame is errored, and with 30 % or more
severely so. Ten severely errored seconds running begin an outage, and ten others end it, both
from the first of the ten.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from vidwatch.events import Alarm, EventType, Origin
from vidwatch.report.records import Kind, Second
from vidwatch.status import BoxStatus, InputStatus, LinkStatus, PairStatus

SEVERE_SHARE = 0.3
OUTAGE_S = 10
# The alarm for a lost signal comes this much after the frames stop, at most.
BLIND_S = 3

Watched = LinkStatus | PairStatus | InputStatus


@dataclass(slots=True)
class Outages:
    """Holds seconds back for as long as it is in doubt whether they are available time."""

    down: bool = False
    _doubtful: list[Second] = field(default_factory=list)

    def add(self, second: Second) -> list[Second]:
        self._doubtful.append(second)
        if second.monitored and second.severe != self.down:
            if len(self._doubtful) < OUTAGE_S:
                return []
            self.down = not self.down
        return self.flush()

    def flush(self) -> list[Second]:
        settled, self._doubtful = self._doubtful, []
        return [
            second._replace(errored=False, severe=False, unavailable=True)
            if self.down and second.monitored
            else second
            for second in settled
        ]


@dataclass(slots=True)
class _Meter:
    counts: tuple[int, ...]
    blind: list[Second] = field(default_factory=list)
    outages: Outages = field(default_factory=Outages)
    was_locked: bool = False

    def advance(self, counts: tuple[int, ...]) -> list[int]:
        """How far each counter has moved. One that has fallen was restarted."""
        moves, self.counts = zip(self.counts, counts, strict=True), counts
        return [int(new - old if new >= old else new) for old, new in moves]

    def add(self, second: Second, *, cut_off: bool, locked: bool) -> list[Second]:
        if second.monitored and self.was_locked and len(self.blind) == 1:
            # A peer that measures for us reports once a second, so one report may hold two.
            severe = second.severe
            self.blind[0] = self.blind[0]._replace(monitored=True, errored=severe, severe=severe)
        self.was_locked = locked
        self.blind.append(second)
        if cut_off:
            self.blind = [s._replace(monitored=True, errored=True, severe=True) for s in self.blind]
        return self._settle(keep=0 if self.blind[-1].monitored else BLIND_S)

    def flush(self) -> list[Second]:
        return self._settle(keep=0) + self.outages.flush()

    def _settle(self, keep: int) -> list[Second]:
        count = max(0, len(self.blind) - keep)
        ready, self.blind = self.blind[:count], self.blind[count:]
        return [settled for second in ready for settled in self.outages.add(second)]


class Availability:
    def __init__(self) -> None:
        self._meters: dict[tuple[Kind, str], _Meter] = {}

    def add(
        self,
        status: BoxStatus,
        wall: datetime,
        held_off: Mapping[tuple[str, Origin], int],
        expected: Collection[str] = (),
    ) -> list[Second]:
        """Take the status at the end of a second. Returns the seconds that are now settled."""
        subjects = _watched(status)
        settled = [
            second
            for gone in self._meters.keys() - subjects.keys()
            for second in self._meters.pop(gone).flush()
        ]
        for (kind, name), now in subjects.items():
            brief = 0 if isinstance(now, PairStatus) else now.brief_faults
            by_origin = [held_off.get((name, origin), 0) for origin in Origin]
            # A link does not answer for what was sent that way, or may have been.
            own = held_off.get((name, Origin.LINK), 0) if kind == "link" else sum(by_origin)
            counts = (now.frames, now.errored_frames, brief + own, brief + sum(by_origin))
            meter = self._meters.get((kind, name))
            if meter is None:
                self._meters[kind, name] = _Meter(counts)
                continue
            frames, errored, own, brief = meter.advance(counts)
            if kind == "input" and not _subjects(name, status).isdisjoint(expected):
                errored = own = 0
            second = Second(name, kind, round(wall.timestamp()) - 1, frames > 0, brief=brief)
            if frames:
                second = second._replace(
                    errored=errored + own > 0,
                    severe=errored >= SEVERE_SHARE * frames,
                    psnr_db=None if isinstance(now, InputStatus) else _plain(now.psnr_db),
                    vqm=_plain(now.vqm) if isinstance(now, LinkStatus) else None,
                )
            cut_off = not frames and _is_cut_off(name, kind, status)
            locked = isinstance(now, LinkStatus) and now.locked
            settled += meter.add(second, cut_off=cut_off, locked=locked)
        return settled

    def flush(self) -> list[Second]:
        return [second for meter in self._meters.values() for second in meter.flush()]


def _watched(status: BoxStatus) -> dict[tuple[Kind, str], Watched]:
    groups: dict[Kind, Mapping[str, Watched]] = {
        "link": status.links,
        "pair": status.pairs,
        "input": status.inputs,
    }
    return {(kind, name): each for kind, group in groups.items() for name, each in group.items()}


def _plain(value: float | None) -> float | None:
    """SQLite would store a numpy number as bytes."""
    return float(value) if value is not None and math.isfinite(value) else None


def _subjects(input_name: str, status: BoxStatus) -> set[str]:
    """An input's faults are raised on the links that it ends."""
    links = (name for name, link in status.links.items() if link.downstream == input_name)
    return {input_name, *links}


def _is_cut_off(name: str, kind: Kind, status: BoxStatus) -> bool:
    """Whether no frame was judged because the programme did not arrive, and not for want of us."""
    if kind == "pair":
        pair = status.pairs[name]
        return all(_is_cut_off(leg, "input", status) for leg in (pair.a, pair.b))
    names = _subjects(name, status) if kind == "input" else {name}
    return any(alarm.subject in names and _cuts_off(alarm, kind) for alarm in status.alarms)


def _cuts_off(alarm: Alarm, kind: Kind) -> bool:
    if alarm.latched:
        return False
    if alarm.type is EventType.NO_SIGNAL:
        return kind == "input" or alarm.origin is Origin.LINK
    return alarm.type is EventType.MISMATCH and kind == "link" and alarm.origin is not Origin.SOURCE
