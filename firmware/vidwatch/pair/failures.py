"""Verdicts on single frames, joined into the failures that a pair reports."""

from dataclasses import dataclass

from vidwatch.pair.judge import Failed, LegVerdict

LEG_NAMES = ("a", "b")
LEAST_UNTOLD = 3  # frames; a cut at a low bit rate makes both legs look equally bad for a moment
BLAMED: dict[Failed, tuple[str | None, ...]] = {
    Failed.NEITHER: (),
    Failed.A: ("a",),
    Failed.B: ("b",),
    Failed.BOTH: LEG_NAMES,
    Failed.UNKNOWN: (None,),
}


@dataclass(slots=True)
class Failure:
    leg: str | None  # None if it cannot be told
    first_frame: int  # in A's frames, both ends included
    last_frame: int
    start_s: float
    end_s: float
    cause: str
    firm: bool = False
    frames: int = 0


class FailureLog:
    def __init__(self, gap: int, patience: int) -> None:
        """A failure goes on across `gap` good frames. See `add` for `patience`."""
        self.brief = 0
        self._gap, self._patience = gap, patience
        self._open: dict[str | None, Failure] = {}
        self._quiet: dict[str | None, int] = {}

    @property
    def open(self) -> list[Failure]:
        return [failure for failure in self._open.values() if failure.firm]

    def add(self, verdict: LegVerdict, frame: int, time_s: float, aligned: bool) -> list[Failure]:
        """Returns the failures that have just ended.

        Until the legs are aligned, a difference may be only their delay. It then counts once it has
        lasted `patience` frames.
        """
        blamed = BLAMED[verdict.failed]
        for leg in blamed:
            new = Failure(leg, frame, frame, time_s, time_s, verdict.cause)
            failure = self._open.setdefault(leg, new)
            failure.last_frame, failure.end_s = max(frame, failure.last_frame), time_s
            failure.frames += 1
            least = self._patience if not aligned else 1 if leg else LEAST_UNTOLD
            if verdict.firm and not failure.firm and failure.frames >= least:
                failure.firm, failure.cause = True, verdict.cause
        self._quiet = {leg: 0 if leg in blamed else self._quiet[leg] + 1 for leg in self._open}
        return self._close([leg for leg, quiet in self._quiet.items() if quiet > self._gap])

    def finish(self) -> list[Failure]:
        return self._close(list(self._open))

    def _close(self, legs: list[str | None]) -> list[Failure]:
        ended = [self._open.pop(leg) for leg in legs]
        self.brief += sum(not failure.firm for failure in ended)
        return [failure for failure in ended if failure.firm]
