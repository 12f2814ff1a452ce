"""Which leg of a pair an external changeover switch puts on air.

It goes by faults and not by alarms, so that no shelf, latch or schedule moves the programme. A leg
that has failed is taken to be bad until it is seen to be good, whatever happens to the pair.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vidwatch.alarms.panels import since
from vidwatch.config.outputs import OutputSettings
from vidwatch.config.pairs import pair_subjects
from vidwatch.events import PROGRAMME_HOLD_S, EventType, Fault
from vidwatch.status import PairStatus

SETTLE_S = 1.0  # a pair finds a failure well within this time
MOVING_S = 1.0  # a picture that moved so lately counts as moving


@dataclass(frozen=True, slots=True)
class InputSight:
    """What a leg's input sees by itself."""

    has_signal: bool = False
    moving_s: float = -math.inf  # when it last showed a moving picture
    blank_since_s: float | None = None


class _LegRecord:
    def __init__(self) -> None:
        self.failing_since_s: float | None = None
        self.failed_s = -math.inf  # when it was last failing
        self.good_since_s: float | None = -math.inf
        self._seen_good_since_s: float | None = None

    def note(self, is_failing: bool, is_seen_good: bool, now_s: float) -> None:
        self.failing_since_s = since(self.failing_since_s, is_failing, now_s)
        seen_s = since(self._seen_good_since_s, is_seen_good and not is_failing, now_s)
        self._seen_good_since_s = seen_s
        if is_failing:
            self.failed_s, self.good_since_s = now_s, None
        elif self.good_since_s is None and _lasted(seen_s, SETTLE_S, now_s):
            self.good_since_s = seen_s


class Changeover:
    def __init__(self, output: OutputSettings) -> None:
        self.output = output
        self.leg = "a"
        self._a, self._b = _LegRecord(), _LegRecord()
        self._alike_s = -math.inf  # when a sound leg a last showed the same as leg b

    def update(
        self, is_locked: bool, blamed: Sequence[bool], legs: Sequence[InputSight], now_s: float
    ) -> None:
        """`blamed` says whether the pair blames leg a, leg b, and a leg that it cannot name."""
        agree = not any(blamed) and all(leg.has_signal for leg in legs)
        if agree and self._a.good_since_s is not None:
            self._alike_s = now_s
        blank_s = legs[1].blank_since_s
        if blank_s is not None and blank_s < self._alike_s - SETTLE_S:
            blank_s = None  # both legs carried it, so it is the programme's, such as a slate
        failing = blamed[0], blamed[1] or _lasted(blank_s, PROGRAMME_HOLD_S, now_s)
        for leg, record in enumerate((self._a, self._b)):
            # Two black or frozen legs agree too, so only a moving picture clears a leg.
            is_moving = legs[leg].has_signal and now_s - legs[leg].moving_s < MOVING_S
            is_judged = (agree and is_locked) or failing[1 - leg]
            record.note(failing[leg], is_moving and is_judged, now_s)
        if self.leg == "b":
            self.leg = "a" if self._returns(now_s) else "b"
        elif failing[0] and self._b.good_since_s is not None:
            self.leg = "b" if legs[1].has_signal and blank_s is None else "a"

    def _returns(self, now_s: float) -> bool:
        a, b, hold_s = self._a, self._b, self.output.hold_s
        if b.failing_since_s is not None:
            # While a is bad too, a moment's trouble on b is no reason to show it.
            return now_s - a.failed_s >= SETTLE_S or _lasted(b.failing_since_s, hold_s, now_s)
        return self.output.revert and _lasted(a.good_since_s, hold_s, now_s)


class Changeovers:
    """One for each pair that an output names, so all the outputs of a pair move together."""

    def __init__(self) -> None:
        self._of_pairs: dict[str, Changeover] = {}

    def reconfigure(self, outputs: Sequence[OutputSettings]) -> None:
        wanted = {output.changeover: output for output in outputs if output.changeover}
        self._of_pairs = {
            name: self._of_pairs.get(name) or Changeover(output) for name, output in wanted.items()
        }
        for name, output in wanted.items():
            self._of_pairs[name].output = output

    def update(
        self,
        pairs: Mapping[str, PairStatus],
        of_pairs: Sequence[Fault],
        inputs: Mapping[str, InputSight],
        now_s: float,
    ) -> None:
        failed = {
            fault.subject
            for fault in of_pairs
            if fault.type is EventType.LEG_FAILURE and fault.end_s is None
        }
        for name, changeover in self._of_pairs.items():
            if pair := pairs.get(name):
                blamed = [subject in failed for subject in pair_subjects(name)]
                changeover.update(pair.locked, blamed, (inputs[pair.a], inputs[pair.b]), now_s)

    def leg(self, pair: str) -> str | None:
        return self._of_pairs[pair].leg if pair in self._of_pairs else None


def _lasted(since_s: float | None, for_s: float, now_s: float) -> bool:
    return since_s is not None and now_s - since_s >= for_s
