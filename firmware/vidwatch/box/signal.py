"""Whether an input's frames come: an outage, single gaps, and gaps that keep coming.

A gap counts only once it has not been made up, since a pipe or a network may deliver late what it
has not lost. Time in which this box was stopped or behind is never a gap in the signal.
"""

import math
from collections import deque
from typing import NamedTuple

from vidwatch.value import value

DARK_AFTER_S = 0.5  # beyond a frame period
STALL_S = 0.25  # a read times out after 0.1 s, so turns further apart are this box's own stall
STARVED_S = 1.5  # stalls that follow so closely have shorter ones among them
LATE_S = 0.1  # beyond two frame periods: a frame so old has queued while this box was busy
LEAST_GAP = 0.6  # of a frame period
CATCH_UP_S, LONGEST_CATCH_UP_S = 0.3, 2.0
WINDOW_S, MISSING_SHARE = 3.0, 0.3  # as for a severely errored second (G.826)
SURE_AFTER_S = WINDOW_S + 1.0
KEPT_S = 5.0
THEN = "; then "


class Gap(NamedTuple):
    start_s: float
    end_s: float


@value
class SignalState:
    lit: bool = False  # frames are coming
    dark_s: float | None = None  # since when none have
    cause: str = ""
    gaps: tuple[Gap, ...] = ()  # of the last few seconds
    unsteady: Gap | None = None  # from the first to the latest of gaps that keep coming
    is_sure: bool = False  # it has been watched for long enough to show such gaps
    past_cause: str = ""  # of the latest outage, while its gap is kept


class SignalWatch:
    def __init__(self) -> None:
        self.missing_frames = 0
        self._period_s = 0.0
        self._last: tuple[int, float] | None = None  # frame number and capture time
        self._turn_s = self._stalled_s = self._catching_up_s = -math.inf
        self._missed_s: float | None = None
        self._stalls = 0  # of the latest series
        self._is_lit = False
        self._cause = self._past_cause = ""
        self._doubtful: list[Gap] = []
        self._owed_s = 0.0  # by how much the frames are behind since the first doubtful gap
        self._gaps: deque[Gap] = deque()
        self._unsteady: Gap | None = None

    def see(self, number: int, time_s: float, fps: float, now_s: float) -> None:
        last, self._last, period_s = self._last, (number, time_s), 1 / fps
        is_ours = self._has_stalled(now_s) or now_s - time_s > LATE_S + 2 * period_s
        is_ours |= self._stalls > 1 and now_s - self._stalled_s < STARVED_S
        if last and period_s == self._period_s:
            late_s = time_s - last[1] - (number - last[0]) * period_s
            self._note(min(late_s, 0) if is_ours else late_s, time_s, now_s)
        self._period_s, self._missed_s, self._is_lit, self._cause = period_s, None, True, ""
        self._settle(now_s)

    def miss(self, cause: str, now_s: float) -> None:
        if self._has_stalled(now_s):
            self._last = None
        if self._missed_s is None:
            self._missed_s = now_s
        if now_s - self._missed_s >= DARK_AFTER_S + self._period_s:
            self._is_lit, self._cause = False, cause or "no signal"
            self._past_cause = self._cause.partition(THEN)[0]
        self._settle(now_s)

    def withhold(self, cause: str, now_s: float) -> None:
        """Video comes, but no frames yet. That begins no outage, and ends none."""
        self._last = None
        if not self._cause:
            self._missed_s = None
        # The history keeps an outage's last cause.
        self.miss(f"{self._cause.partition(THEN)[0]}{THEN}{cause}", now_s)

    def state(self) -> SignalState:
        dark_s = self._missed_s if self._cause else None
        gaps = tuple(self._gaps), self._unsteady
        is_sure = self._turn_s - self._stalled_s >= SURE_AFTER_S
        return SignalState(self._is_lit, dark_s, self._cause, *gaps, is_sure, self._past_cause)

    def _has_stalled(self, now_s: float) -> bool:
        before_s, self._turn_s = self._turn_s, now_s
        if has_stalled := now_s - before_s > STALL_S + self._period_s:
            self._stalls = self._stalls + 1 if before_s - self._stalled_s < STARVED_S else 1
            self._stalled_s = now_s
        return has_stalled

    def _note(self, late_s: float, time_s: float, now_s: float) -> None:
        least_s = LEAST_GAP * self._period_s
        if late_s > least_s:
            self._doubtful.append(Gap(time_s - late_s, time_s))
        elif late_s < -least_s / 2:
            self._catching_up_s = now_s
        self._owed_s = self._owed_s + late_s if self._doubtful else 0.0
        made_up_s = sum(end - start for start, end in self._doubtful) - self._owed_s
        while self._doubtful and made_up_s > 0:
            start_s, end_s = self._doubtful.pop()
            if end_s - start_s - made_up_s > least_s:
                self._doubtful.append(Gap(start_s, end_s - made_up_s))
            made_up_s -= end_s - start_s

    def _settle(self, now_s: float) -> None:
        is_catching_up = now_s - self._catching_up_s < CATCH_UP_S
        wait_s = LONGEST_CATCH_UP_S if is_catching_up else CATCH_UP_S
        while self._doubtful and now_s - self._doubtful[0].end_s >= wait_s:
            self._gaps.append(gap := self._doubtful.pop(0))
            self._owed_s -= gap.end_s - gap.start_s
            self.missing_frames += round((gap.end_s - gap.start_s) / self._period_s)
            self._weigh(list(self._gaps))
        while self._gaps and self._gaps[0].end_s < now_s - KEPT_S:
            self._gaps.popleft()
        if not (self._cause or self._doubtful or self._gaps):
            self._past_cause = ""
        if self._cause and self._missed_s is not None and self._gaps:
            self._weigh([*self._gaps, Gap(self._missed_s, now_s)])
        elif self._unsteady and now_s - self._unsteady.end_s > WINDOW_S and not self._doubtful:
            self._unsteady = None

    def _weigh(self, gaps: list[Gap]) -> None:
        """One gap is an outage. It takes two to be a signal that keeps dropping out."""
        end_s = gaps[-1].end_s
        recent = [gap for gap in gaps if gap.end_s > end_s - WINDOW_S]
        missing_s = sum(gap.end_s - max(gap.start_s, end_s - WINDOW_S) for gap in recent)
        if len(recent) > 1 and missing_s >= MISSING_SHARE * WINDOW_S:
            self._unsteady = Gap((self._unsteady or recent[0]).start_s, end_s)
        elif self._unsteady and end_s - self._unsteady.end_s > WINDOW_S:
            self._unsteady = None
