"""The verdict on each frame of a pair, from the evidence of the frames round it.

Concealed damage is plain when it starts and fades until the next I-frame, so single frames often
mislead. The judge takes the cheapest sequence of verdicts (Viterbi), in which a verdict costs
something to reach and to change, and gives each one a few frames late. How much dearer the
cheapest sequence with the other leg to blame would be says how sure it is.
"""

import enum
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
_SAME = np.eye(len(Failed), dtype=bool)
HARM_MEMORY = 0.7
# The cost by which a leg must lead to go on air alone. On programmes that the network had not
# seen, the blame was wrong in a quarter of the damaged frames below 8, and in 1 in 50 above 14.
SURE_MARGIN = 12.0


@dataclass(frozen=True, slots=True)
class LegVerdict:
    failed: Failed
    firm: bool = False
    cause: str = ""
    share_a: float = 1.0  # of the output, from 0 to 1, unless neither leg has failed


class PairJudge:
    def __init__(self, look_ahead: int) -> None:
        self._look_ahead = look_ahead
        self._costs = CHANGE[Failed.NEITHER].copy()
        # For each waiting frame, the cheapest sequence by its verdict then and the latest one.
        self._through: NDArray[np.float64] = np.empty((0, len(Failed), len(Failed)))
        self._waiting: deque[LegEvidence] = deque()
        self._harm = 0.0

    def hear(self, evidence: LegEvidence) -> LegVerdict | None:
        """Returns the verdict on the frame `look_ahead` before this one."""
        side, both = evidence.side, evidence.both
        own = np.array([-side, side, evidence.damage, 1.5 - abs(side) - 0.6 * both, 0])
        # Which leg it is says nothing of whether there is a failure at all.
        own[Failed.NEITHER] -= abs(side)
        step = (CHANGE if evidence.fresh else UNPROMPTED) + own
        costs = (self._costs[:, None] + step).min(0)
        self._costs = costs - costs.min()
        earlier = (self._through[..., None] + step).min(2) - costs.min()
        latest = np.where(_SAME, self._costs, np.inf)
        self._through = np.concatenate([earlier, latest[None]])
        self._waiting.append(evidence)
        return self._decide() if len(self._waiting) > self._look_ahead else None

    def finish(self) -> list[LegVerdict]:
        return [self._decide() for _ in range(len(self._waiting))]

    def _decide(self) -> LegVerdict:
        costs, self._through = self._through.min(2), self._through[1:]
        route = costs.argmin(1).tolist()
        failed, firm = Failed(route[0]), None
        for verdict, evidence in zip(route, self._waiting, strict=True):
            if verdict != failed or failed is Failed.NEITHER:
                break
            firm = firm or (evidence if evidence.firm else None)
        evidence = self._waiting.popleft()
        self._harm = HARM_MEMORY * self._harm + evidence.harm
        if failed is Failed.BOTH:
            share_a = float(self._harm <= 0)
        else:
            share_a = _share_of_a(float(costs[0, Failed.A] - costs[0, Failed.B]))
        return LegVerdict(failed, firm is not None, (firm or evidence).cause, share_a)


def _share_of_a(margin: float) -> float:
    """A mix in the ratio of the legs' chances of being sound has the least error to expect."""
    return 0.5 + math.sin(math.pi / 2 * min(max(margin / SURE_MARGIN, -1), 1)) / 2
