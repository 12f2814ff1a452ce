"""Verdicts on single frames, joined into the failures that a pair reports."""

from typing import NamedTuple

from vidwatch.events import Event, EventType
from vidwatch.pair.evidence import LegEvidence
from vidwatch.pair.judge import Failed, LegVerdict
from vidwatch.tracking import RunTracker

LEG_NAMES = ("a", "b")
LEAST_UNTOLD = 3  # frames; a cut at a low bit rate makes both legs look equally bad for a moment
BLAMED: dict[Failed, tuple[str | None, ...]] = {
    Failed.NEITHER: (),
    Failed.A: ("a",),
    Failed.B: ("b",),
    Failed.BOTH: LEG_NAMES,
    Failed.UNKNOWN: (None,),
}


class Failure(NamedTuple):
    leg: str | None  # None if it cannot be told
    event: Event  # counted in verdicts, as frames jump with the delay; its detail is the cause
    first_frame: int  # in A's frames
    last_frame: int


class Heard(NamedTuple):
    """All that a pair's failures are decided from, for one frame."""

    evidence: LegEvidence
    frame: int  # A's
    aligned: bool
    is_blind: bool  # the box lost this frame's partner, or both legs are blank


class FailureLog:
    def __init__(self, gap: int, patience: int) -> None:
        """A failure goes on across `gap` good frames. See `add` for `patience`."""
        self.verdicts = 0
        self._gap, self._patience = gap, patience
        self._frames: dict[str | None, tuple[int, int]] = {}
        self._owed = dict.fromkeys((*LEG_NAMES, None), 0)  # good frames, to show a failure's end
        self._trackers = {leg: RunTracker() for leg in (*LEG_NAMES, None)}

    @property
    def open(self) -> list[Failure]:
        return [
            Failure(leg, each.event, *self._frames[leg])
            for leg, each in self._trackers.items()
            if each.event
        ]

    @property
    def brief(self) -> int:
        return sum(tracker.brief for tracker in self._trackers.values())

    @property
    def is_in_doubt(self) -> bool:
        """Whether a failure has ended only for want of frames to compare."""
        return any(self._owed[leg] and not each.event for leg, each in self._trackers.items())

    def add(self, verdict: LegVerdict, heard: Heard) -> list[Failure]:
        """Returns the failures that have just ended.

        Until the legs are aligned, a difference may be only their delay. It then counts once it has
        lasted `patience` frames.
        """
        _, frame, aligned, is_blind = heard
        self.verdicts += 1
        for leg, tracker in self._trackers.items():
            if leg not in BLAMED[verdict.failed]:
                tracker.close_after(self._gap, self.verdicts)
                self._owed[leg] = max(0, self._owed[leg] - (not is_blind))
                continue
            first, last = self._frames[leg] if tracker.run else (frame, frame)
            self._frames[leg] = first, max(frame, last)
            run = tracker.extend(self.verdicts)
            least = self._patience if not aligned else 1 if leg else LEAST_UNTOLD
            if verdict.firm and run.type is None and run.frames >= least:
                run.type, run.detail = EventType.LEG_FAILURE, verdict.cause
            if tracker.event:
                self._owed[leg] = self._gap + 1
        return self._take_ended()

    def finish(self) -> list[Failure]:
        for tracker in self._trackers.values():
            tracker.close()
        return self._take_ended()

    def _take_ended(self) -> list[Failure]:
        trackers = self._trackers.items()
        return [
            Failure(leg, event, *self._frames[leg])
            for leg, each in trackers
            for event in each.take_events()
        ]
