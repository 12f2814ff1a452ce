"""Grades each second of each link, pair and input, in the manner of ITU-T G.826.

Frames stand in for G.826's blocks. A second with a faulty or missing frame is errored, and with
30 % or more severely so. Ten severely errored seconds running begin an outage, and ten others end
it, both from the first of the ten. Seconds that were not monitored do not break a run.

A second is graded at once, and again whenever more is learnt of it, for up to a day.
"""

import bisect
import math
from array import array
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from vidwatch.events import Origin
from vidwatch.report.records import STREAM_COUNTS, Second, StreamSecond
from vidwatch.status import Booking, BoxStatus, InputStatus, LinkStatus, PairStatus, SubjectKind

SEVERE_PERCENT = 30
OUTAGE_S = 10
RUN_WITHIN_S = 60  # for the ten, with any between them that were not monitored
LATEST_COUNT_S = 4  # a frame may wait 2.5 s for its features, and a peer's verdict 1 s more
KEPT_S, KEPT_BEYOND_S = 86400, 3600
UNMONITORED = 255
_GAP = bytes([UNMONITORED])

Watched = LinkStatus | PairStatus | InputStatus


class Grade(NamedTuple):
    monitored: bool
    errored: bool
    severe: bool
    unavailable: bool


class Grader:
    """One subject's seconds."""

    def __init__(self) -> None:
        self._bad = bytearray()  # per cent of each second, or UNMONITORED
        self._down = bytearray()  # whether an outage was in force
        self._graded = bytearray()  # `_bad` as it was when the second was last graded
        self._stale: int | None = None  # the oldest second that has changed since

    def __len__(self) -> int:
        return len(self._bad)

    def add(self, bad_percent: int | None) -> None:
        self._bad.append(UNMONITORED)
        self._graded.append(UNMONITORED)
        self._down.append(self._down[-1] if self._down else 0)
        if bad_percent is not None:
            self.charge(0, bad_percent)

    def charge(self, age: int, percent: int) -> None:
        """The second so many before the newest was monitored, and so much more of it was bad."""
        if (at := len(self._bad) - 1 - age) >= 0:
            before = self._bad[at]
            self._bad[at] = min(100, percent + (0 if before == UNMONITORED else before))
            self._stale = at if self._stale is None else min(at, self._stale)

    def grade(self, age: int) -> Grade:
        return _grade(self._graded[-1 - age], self._down[-1 - age])

    def regrade(self) -> list[int]:
        """The ages of the seconds whose grade has changed."""
        if self._stale is None:
            return []
        first, self._stale, changed = self._run_start(self._stale), None, []
        down = self._down[first - 1] if first else 0
        for at in range(first, len(self._bad)):
            if _turns(self._bad[at], down):
                ahead = self._bad[at : at + RUN_WITHIN_S].replace(_GAP, b"")[:OUTAGE_S]
                down ^= len(ahead) == OUTAGE_S and all(_turns(bad, down) for bad in ahead)
            now, before = (self._bad[at], down), (self._graded[at], self._down[at])
            if now != before:
                changed += [len(self._bad) - 1 - at] * (_grade(*now) != _grade(*before))
                self._graded[at], self._down[at] = now
        return changed

    def keep(self, seconds: int) -> None:
        for each in (self._bad, self._down, self._graded):
            del each[:-seconds]

    def _run_start(self, last: int) -> int:
        """The earliest second from which a run of ten could reach this one."""
        first, monitored = last, 1
        while first > max(0, last - RUN_WITHIN_S) and monitored < OUTAGE_S:
            first -= 1
            monitored += self._bad[first] != UNMONITORED
        return first


def _turns(bad: int, down: int) -> bool:
    return bad != UNMONITORED and (bad >= SEVERE_PERCENT) != down


def _grade(bad: int, down: int) -> Grade:
    if bad == UNMONITORED:
        return Grade(False, False, False, False)
    return Grade(True, bad > 0 and not down, bad >= SEVERE_PERCENT and not down, bool(down))


class _Meter(Grader):
    def __init__(self, counts: tuple[int, ...]) -> None:
        super().__init__()
        self._rate = self._frames = 0  # frames in a usual second, and in the last one
        self._is_awaited = False
        self._counts = counts

    def advance(self, counts: tuple[int, ...]) -> list[int]:
        """How far each counter has moved. One that has fallen was restarted."""
        moves, self._counts = zip(self._counts, counts, strict=True), counts
        return [int(new - old if new >= old else new) for old, new in moves]

    def spread(self, frames: int, errored: int, link: LinkStatus) -> list[tuple[int, int]]:
        """The ages of the seconds that a link's newest counts belong to, and how bad each was.

        Frames are counted when they are judged, which may be late and several seconds' at once.
        A fault that took a while to be sure of brings errors of frames that were counted before.
        """
        rate, is_awaited = self._rate or frames, self._is_awaited
        if 5 * abs(frames - self._frames) < self._frames:
            self._rate = frames
        # A peer that measures for us reports about once a second, so a second may have no report.
        self._is_awaited, self._frames = link.locked and not frames and self._frames > 0, frames
        if not frames:
            return []
        share, newest = math.ceil(100 * min(1, errored / frames)), int(max(0, link.lag_s))
        recent = range(newest + 1, min(len(self), newest + 1 + LATEST_COUNT_S))
        holes = [age for age in recent if self._bad[-1 - age] == UNMONITORED]
        late = holes[: max(is_awaited, round(frames / rate) - 1)]
        earlier = enumerate(range(errored - frames, 0, -rate)[:OUTAGE_S], newest + 1)
        return [
            (newest, share),
            *((age, share if share >= SEVERE_PERCENT else 0) for age in late),
            *((age, min(100, 100 * left // rate)) for age, left in earlier),
        ]


class Availability:
    def __init__(self) -> None:
        self._meters: dict[tuple[SubjectKind, str], _Meter] = {}
        self._ends_s = array("d")  # of each second, on the monotonic clock
        self._labels = array("q")  # and its time in the history

    def add(
        self,
        status: BoxStatus,
        now_s: float,
        wall: datetime,
        held_off: Mapping[tuple[str, Origin], int],
        bookings: Iterable[Booking] = (),
    ) -> tuple[list[Second], list[Second]]:
        """Take the status at the end of a second. Returns it graded, and earlier ones regraded."""
        subjects = _watched(status)
        self._meters = {key: meter for key, meter in self._meters.items() if key in subjects}
        self._turn(now_s, wall)
        new = [
            second
            for (kind, name), now in subjects.items()
            if (second := self._count(kind, name, now, held_off))
        ]
        for booking in bookings:
            self._book(booking)
        regraded = [
            Second(name, kind, self._labels[-1 - age], *meter.grade(age))
            for (kind, name), meter in self._meters.items()
            for age in meter.regrade()
            if age
        ]
        grades = (self._meters[each.kind, each.subject].grade(0) for each in new)
        return [s._replace(**g._asdict()) for s, g in zip(new, grades, strict=True)], regraded

    def _turn(self, now_s: float, wall: datetime) -> None:
        """Labels keep their step through jitter, so that each names one second."""
        label = wall.timestamp() - 1
        is_next = self._labels and abs(label - self._labels[-1] - 1) < 0.9
        self._labels.append(self._labels[-1] + 1 if is_next else round(label))
        self._ends_s.append(now_s)
        if len(self._labels) > KEPT_S + KEPT_BEYOND_S:
            del self._labels[:-KEPT_S], self._ends_s[:-KEPT_S]
            for meter in self._meters.values():
                meter.keep(KEPT_S)

    def _count(
        self, kind: SubjectKind, name: str, now: Watched, held_off: Mapping[tuple[str, Origin], int]
    ) -> Second | None:
        """Only a link's faulty frames are counted. All else is booked."""
        brief = 0 if isinstance(now, PairStatus) else now.brief_faults
        all_brief = brief + sum(held_off.get((name, origin), 0) for origin in Origin)
        own_brief = brief + held_off.get((name, Origin.LINK), 0)
        stream = now.stream if isinstance(now, InputStatus) else None
        checks = (getattr(stream, each, None) or 0 for each in STREAM_COUNTS)
        counts = now.frames, now.errored_frames, own_brief, all_brief, *checks
        if (meter := self._meters.get((kind, name))) is None:
            self._meters[kind, name] = _Meter(counts)
            return None
        frames, errored, own_brief, all_brief, *rises = meter.advance(counts)
        carried = StreamSecond(_plain(stream.kbps), tuple(rises)) if stream else None
        second = Second(name, kind, self._labels[-1], False, brief=all_brief, stream=carried)
        meter.add(0 if frames and not isinstance(now, LinkStatus) else None)
        if isinstance(now, LinkStatus):
            at_input = self._meters.get(("input", now.downstream))
            for age, share in meter.spread(frames, max(errored, own_brief > 0), now):
                meter.charge(age, share)
                if share and at_input is not None:
                    at_input.charge(age, share)
        if not frames or isinstance(now, InputStatus):
            return second
        vqm = _plain(now.vqm) if isinstance(now, LinkStatus) else None
        return second._replace(psnr_db=_plain(now.psnr_db), vqm=vqm)

    def _book(self, booking: Booking) -> None:
        if (meter := self._meters.get((booking.kind, booking.subject))) is None:
            return
        ends_s = self._ends_s
        for at in range(bisect.bisect_right(ends_s, booking.start_s), len(ends_s)):
            begin_s = max(ends_s[at] - 1.5, ends_s[at - 1]) if at else ends_s[at] - 1
            bad_s = min(ends_s[at], booking.end_s) - max(begin_s, booking.start_s)
            if bad_s > 0:
                percent = 0 if booking.settled is Origin.SOURCE else math.ceil(100 * bad_s)
                meter.charge(len(ends_s) - 1 - at, percent)
            if ends_s[at] >= booking.end_s:
                break


def _watched(status: BoxStatus) -> dict[tuple[SubjectKind, str], Watched]:
    """Inputs come first, since what goes wrong on a link is charged to its input too."""
    groups: dict[SubjectKind, Mapping[str, Watched]] = {
        "input": status.inputs,
        "link": status.links,
        "pair": status.pairs,
    }
    return {(kind, name): each for kind, group in groups.items() for name, each in group.items()}


def _plain(value: float | None) -> float | None:
    """SQLite would store a numpy number as bytes."""
    return float(value) if value is not None and math.isfinite(value) else None
