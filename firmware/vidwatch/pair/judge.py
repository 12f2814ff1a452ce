"""The verdict on each frame of a pair, from the evidence of the frames round it.

Concealed damage is plain when it starts and fades until the next I-frame, so single frames often
mislead. The judge takes the cheapest sequence of verdicts (Viterbi), in which a verdict costs
something to reach and to change, and gives each one a few frames late.
"""

import enum
from collections import deque
from dataclasses import dataclass

import numpy as np

from vidwatch.pair.evidence import LegEvidence


class Failed(enum.IntEnum):
    A = 0
    B = 1
    NEITHER = 2
    BOTH = 3
    UNKNOWN = 4  # one of them


OPEN, CLOSE, SWAP, JOIN, LEAVE = 3.0, 1.0, 11.0, 6.0, 4.5
# From the row's verdict to the column's.
CHANGE = np.array(
    [
        [0, SWAP, CLOSE, JOIN, SWAP],
        [SWAP, 0, CLOSE, JOIN, SWAP],
        [OPEN, OPEN, 0, OPEN + JOIN, OPEN - 0.3],
        [LEAVE, LEAVE, CLOSE, 0, SWAP],
        [JOIN, JOIN, CLOSE, JOIN, 0],
    ]
)
# With nothing new in the picture, the blame cannot move to a leg that has been good.
UNPROMPTED = CHANGE.copy()
UNPROMPTED[np.ix_([Failed.A, Failed.B], [Failed.A, Failed.B, Failed.BOTH])] *= 6
HARM_MEMORY = 0.7


@dataclass(frozen=True, slots=True)
class LegVerdict:
    failed: Failed
    firm: bool = False
    cause: str = ""
    better: int = 0  # the leg to show if not both


class PairJudge:
    def __init__(self, look_ahead: int) -> None:
        self._look_ahead = look_ahead
        self._costs = CHANGE[Failed.NEITHER].copy()
        self._routes: list[list[int]] = [[] for _ in Failed]
        self._waiting: deque[LegEvidence] = deque()
        self._harm = 0.0

    def hear(self, evidence: LegEvidence) -> LegVerdict | None:
        """Returns the verdict on the frame `look_ahead` before this one."""
        side, both = evidence.side, evidence.both
        own = np.array([-side, side, evidence.damage, 1.5 - abs(side) - 0.6 * both, 0])
        totals = self._costs[:, None] + (CHANGE if evidence.fresh else UNPROMPTED)
        self._routes = [[*self._routes[old], new] for new, old in enumerate(totals.argmin(0))]
        # Which leg it is says nothing of whether there is a failure at all.
        own[Failed.NEITHER] -= abs(side)
        self._costs = totals.min(0) + own
        self._costs -= self._costs.min()
        self._waiting.append(evidence)
        return self._decide() if len(self._waiting) > self._look_ahead else None

    def finish(self) -> list[LegVerdict]:
        return [self._decide() for _ in range(len(self._waiting))]

    def _decide(self) -> LegVerdict:
        route = self._routes[int(self._costs.argmin())]
        failed, firm = Failed(route[0]), None
        for verdict, evidence in zip(route, self._waiting, strict=True):
            if verdict != failed or failed is Failed.NEITHER:
                break
            firm = firm or (evidence if evidence.firm else None)
        evidence = self._waiting.popleft()
        self._routes = [each[1:] for each in self._routes]
        self._harm = HARM_MEMORY * self._harm + evidence.harm
        better = 1 - failed if failed <= Failed.B else int(self._harm > 0)
        return LegVerdict(failed, firm is not None, (firm or evidence).cause, better)
