"""The rows that a judge was given around one fault: its beginning, and if it is long its end."""

import math

from vidwatch.box.reels import Judged
from vidwatch.flight.recording import Take
from vidwatch.reel import Reel

LEAD_S = 30.0  # in which the judge comes to the state that it was in
BODY_S = 40.0
ENDING_S, TAIL_S = 10.0, 15.0


class Takes:
    def __init__(self, reel: Reel[Judged], start_s: float) -> None:
        self._reel = reel
        self._opening: Take = []
        self._closing: Take = []
        self._from_s, self._until_s = start_s - LEAD_S, start_s + BODY_S
        self._end_s = math.inf

    def gather(self, end_s: float | None, now_s: float) -> None:
        """A fault may end and come back, so its closing rows may be replaced."""
        self._extend(self._opening, self._from_s, self._until_s, now_s)
        if end_s is not None and end_s + TAIL_S > self._until_s:
            if abs(end_s - self._end_s) > 1:
                self._closing, self._end_s = [], end_s
            self._extend(self._closing, max(self._until_s, end_s - ENDING_S), end_s + TAIL_S, now_s)
        elif end_s is None:
            self._closing, self._end_s = [], math.inf

    @property
    def all(self) -> list[Take]:
        is_unbroken = self._end_s - ENDING_S <= self._until_s
        takes = [self._opening + self._closing] if is_unbroken else [self._opening, self._closing]
        return [take for take in takes if take]

    def _extend(self, take: Take, from_s: float, until_s: float, now_s: float) -> None:
        if now_s > until_s + LEAD_S:
            return
        # Rows that were judged in one turn share a time, and that turn may not have been over.
        last_s = take[-1][0] if take else from_s
        if rows := self._reel.between(
            math.nextafter(last_s, -math.inf) if take else from_s, until_s
        ):
            while take and take[-1][0] == last_s == rows[0][0]:
                take.pop()
            take += rows
