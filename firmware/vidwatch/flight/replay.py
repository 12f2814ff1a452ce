"""Runs a recording through the judge and an alarm board, with its own settings or with others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from vidwatch.alarms.board import AlarmBoard
from vidwatch.events import Alarm, EventType, Fault, Health, Origin, Severity
from vidwatch.flight.heading import Heading
from vidwatch.flight.limits import Limits
from vidwatch.flight.playbacks import PLAYBACKS, Playback
from vidwatch.flight.recording import FlightRecording, Pause
from vidwatch.tracking import LINGER_S

TICK_S = 0.1  # as on a live box
MOST_TICKS_A_GAP = 600
NEAR_S = 1.0  # faults that begin so close together are the same


@dataclass(frozen=True, slots=True)
class Raised:
    type: EventType
    origin: Origin
    severity: Severity  # the worst that it reached
    start_s: float
    end_s: float | None
    detail: str


def replay(recording: FlightRecording, limits: Limits, pause: Pause = lambda: None) -> list[Raised]:
    """What is raised while the recorded alarm stood, of the kinds that its own judge finds."""
    heading = recording.heading
    playback = (
        PLAYBACKS[heading.judge](heading, limits) if heading.judge and recording.takes else None
    )
    desk = _Desk(heading, limits, playback, pause)
    for count, take in enumerate(recording.takes):
        assert playback
        if count:
            playback.skip()
        for judged_s, judged in take:
            desk.run_until(judged_s)
            playback.take(judged, judged_s)
            pause()
    desk.run_until(heading.until_s)
    desk.wind_down()
    types = playback.types if playback else {heading.type}
    first_s, last_s = heading.start_s - TICK_S, (heading.end_s or math.inf) + TICK_S
    return [
        each
        for each in sorted(desk.raised.values(), key=lambda each: each.start_s)
        if each.type in types and each.start_s < last_s and (each.end_s or math.inf) > first_s
    ]


class _Desk:
    """An alarm board, and its clock."""

    def __init__(
        self, heading: Heading, limits: Limits, playback: Playback | None, pause: Pause
    ) -> None:
        self.raised: dict[object, Raised] = {}
        self._heading, self._playback, self._pause = heading, playback, pause
        self._board, self._hold_s = AlarmBoard(limits.alarms), limits.alarms.clear_after_s
        self._hold_s = max(self._hold_s, limits.alarms.flicker_hold_s)
        self._now_s = min((each.seen_s for each in heading.stated), default=heading.start_s)
        self._has_begun = False

    def run_until(self, until_s: float) -> None:
        if not self._has_begun:
            self._now_s, self._has_begun = min(self._now_s, until_s) - TICK_S, True
        step_s = max(TICK_S, (until_s - self._now_s) / MOST_TICKS_A_GAP)
        while self._now_s + step_s <= until_s:
            self._now_s += step_s
            self._tick(list(self._faults()), self._health())

    def wind_down(self) -> None:
        """Let what has ended clear. What has not is left as it stood."""
        faults = list(self._faults())
        self._tick(faults, {})
        standing = dict(self.raised)
        for _ in range(2):
            self._now_s += self._hold_s + LINGER_S
            self._tick(faults, {})
        self.raised = {
            key: replace(each, end_s=self.raised[key].end_s) for key, each in standing.items()
        }

    def _tick(self, faults: list[Fault], health: dict[str, Health]) -> None:
        for change in self._board.update(faults, self._now_s, self._wall(self._now_s), health):
            self._note(change.alarm, change.end)
        self._pause()

    def _note(self, alarm: Alarm, end: datetime | None) -> None:
        key = alarm.type, alarm.origin, alarm.since
        before = self.raised.get(key)
        severity = before.severity if before and alarm.severity is Severity.WARNING else None
        span = self._clock_s(alarm.since), self._clock_s(end) if end else None
        what = alarm.type, alarm.origin, severity or alarm.severity
        self.raised[key] = Raised(*what, *span, alarm.detail)

    def _faults(self) -> Iterator[Fault]:
        """The judge's, and as they were stated those that do not come from its rows."""
        now_s, playback = self._now_s, self._playback
        for fault, seen_s, ended_s in self._heading.stated:
            if seen_s <= now_s + TICK_S and not (playback and fault.type in playback.types):
                if ended_s is None or now_s < ended_s:
                    yield replace(fault, end_s=None)
                elif fault.end_s is not None and now_s < ended_s + LINGER_S:
                    yield fault
        yield from map(self._with_origin, playback.faults(now_s) if playback else ())

    def _with_origin(self, fault: Fault) -> Fault:
        """The rest of the box may know more than the judge, as that nothing was being sent."""
        is_sent = self._heading.vantage.feeds_links or any(
            (each.type, each.origin) == (fault.type, Origin.SOURCE)
            and abs(each.start_s - fault.start_s) < NEAR_S
            for each, _, _ in self._heading.stated
        )
        is_settled = fault.origin is Origin.UNKNOWN and is_sent
        return replace(fault, origin=Origin.SOURCE) if is_settled else fault

    def _health(self) -> dict[str, Health]:
        heading, playback = self._heading, self._playback
        others = {
            str(each): math.inf for each in EventType if not (playback and each in playback.types)
        }
        health = Health(others, others) | (playback.health if playback else Health())
        if heading.was_held:  # the box was blind until then, whatever its settings
            has_seen = heading.end_s is not None and self._now_s >= heading.end_s
            for end in (health.received, health.sent):
                end[heading.type] = self._now_s if has_seen else -math.inf
        return {heading.subject: health}

    def _wall(self, time_s: float) -> datetime:
        return self._heading.since + timedelta(seconds=time_s - self._heading.start_s)

    def _clock_s(self, wall: datetime) -> float:
        return self._heading.start_s + (wall - self._heading.since).total_seconds()
