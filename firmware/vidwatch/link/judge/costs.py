"""The table of costs: for how long frames must plainly fit a state before it takes over."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from vidwatch.events import EventType
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.row import Row
from vidwatch.link.judge.score import STATES
from vidwatch.link.judge.viterbi import SOUND, Scored

DOUBTFUL = {p.MISMATCH, p.COLOUR, p.JUDDER, p.BLOCKY, p.CORRUPTION}  # to which sensitivity applies


class Claim(NamedTuple):
    """A rival state's, on the frames since it left the present one."""

    state: int
    rival: int
    steps: list[Scored]
    frozen_for: int  # frames for which the picture has stood still
    max_repeats: int
    fps: float
    caution: float
    is_lossy: bool  # the link has lately had plain damage

    @property
    def row(self) -> Row:
        return self.steps[-1].row

    @property
    def scores(self) -> tuple[float, ...]:
        return self.steps[-1].scores


class Cost(NamedTuple):
    type: EventType
    applies: Callable[[Claim], bool]
    seconds: float
    is_doubtful: bool = False  # so sensitivity scales it


def unbroken(steps: list[Scored], state: int, least: float) -> list[Scored]:
    """The latest frames, newest first, for as long as each scores so much for the state."""
    return list(itertools.takewhile(lambda step: step.scores[state] >= least, reversed(steps)))


def _is_only_a_hold(claim: Claim) -> bool:
    held = unbroken(claim.steps, claim.rival, 0)
    moved = sum(step.scores[claim.rival] for step in held)
    return max(len(held), claim.frozen_for) <= claim.max_repeats or moved < p.MOVED_FRAMES


def _may_be_a_level_error(claim: Claim) -> bool:
    """A picture that is a little too bright fits an earlier frame of a fade that has ended."""
    rows = [step.row for step in unbroken(claim.steps, claim.rival, 0)]
    has_moved = any(row.sent and row.sent.motion >= 1 for row in rows)
    return not has_moved and claim.row.due_error < min(rows[-1].due_error + p.DRIFT, p.INTACT_PROBE)


def _may_be_a_blend(claim: Claim) -> bool:
    """A converter mixes a flash or a cut with the next picture, which can blank a part of it."""
    row = claim.row
    is_plain = row.seen.empty and not (row.sent and row.sent.blank > p.DARK)
    return row.is_rough and not is_plain


def _may_be_a_cut_to_black(claim: Claim) -> bool:
    """The delay may be a frame out, or only one field may be black."""
    row = claim.row
    is_unsure = not row.registered or (row.is_rough and row.error < p.INTACT_PROBE)
    return is_unsure and len(unbroken(claim.steps, claim.rival, 1)) < p.MOVED_FRAMES


def _may_be_a_hidden_loss(claim: Claim) -> bool:
    return claim.state == STATES.index(p.LOSS) and claim.scores[claim.state] > -1


def _may_be_a_slip(claim: Claim) -> bool:
    is_wide = min(step.row.damaged_share for step in claim.steps[:3]) > p.WIDE_SHARE
    return is_wide and len(claim.steps) < p.WIDE_S * claim.fps and claim.scores[claim.rival] > 0


def _are_telling(rows: Iterable[Row], claim: Claim) -> bool:
    """A coder's errors give middling odds for many frames, and lost packets high ones at once."""
    doubtful = (p.LOSSY_ODDS if claim.is_lossy else p.DOUBTFUL_ODDS) * claim.caution
    return sum(max(0.0, (row.damage or 0) - doubtful) for row in rows) > p.TELLING_ODDS


def _is_faint(claim: Claim) -> bool:
    is_wreck = claim.scores[STATES.index(p.MISMATCH)] > 0
    return not (is_wreck or _are_telling((step.row for step in claim.steps), claim))


def _is_sure(claim: Claim) -> bool:
    return _are_telling((step.row for step in claim.steps if not step.row.near_gap), claim)


# The first that applies holds.
ENTERING = (
    Cost(p.FREEZE, _is_only_a_hold, math.inf),
    Cost(p.FREEZE, _may_be_a_level_error, math.inf),
    Cost(p.LOSS, _may_be_a_cut_to_black, math.inf),
    Cost(p.LOSS, _may_be_a_blend, p.BLENDED_S),
    Cost(p.CORRUPTION, _may_be_a_hidden_loss, p.HIDDEN_LOSS_S),
    Cost(p.CORRUPTION, lambda claim: claim.row.seen.damaged, 0.0),
    Cost(p.CORRUPTION, lambda claim: claim.row.may_be_logo, math.inf),
    Cost(p.CORRUPTION, _is_faint, p.FAINT_S, is_doubtful=True),
    Cost(p.CORRUPTION, _may_be_a_slip, 2 * p.WIDE_S),
    Cost(p.CORRUPTION, lambda claim: not claim.row.is_even, p.BLENDED_S, is_doubtful=True),
    Cost(p.CORRUPTION, _is_sure, 0.0),
    *(Cost(type, lambda _: True, s, type in DOUBTFUL) for type, s in p.ENTER_S.items()),
)


def cost_s(claim: Claim) -> float:
    if claim.rival == SOUND:
        return p.LEAVE_S[STATES[claim.state]]
    cost = next(c for c in ENTERING if c.type is STATES[claim.rival] and c.applies(claim))
    seconds = cost.seconds * (claim.caution if cost.is_doubtful else 1)
    is_abrupt = claim.state == SOUND or claim.scores[claim.state] < 0
    return seconds if is_abrupt else max(seconds, p.SWITCH_S)
