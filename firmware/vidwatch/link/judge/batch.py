"""One kernel takes a batch of frames from the two ends' rings to their rows and scores.

It halts where a frame needs a rare decision, which Python makes, and then goes on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, outermost
from vidwatch.link.align.match import SURELY_ALIKE, Sight
from vidwatch.link.align.probe_tracker import Tracker
from vidwatch.link.align.ring import Ring, Values, features_of
from vidwatch.link.judge.comparison import (
    Comparison,
    Context,
    compare_frame,
    is_trial_due,
    pair_frame,
    weigh_again,
)
from vidwatch.link.judge.damage import Meter, judge_damage, weigh_damage
from vidwatch.link.judge.measure import (
    RowRecord,
    Trend,
    add_damage,
    fill_row,
    has_lately_blended,
    settle,
)
from vidwatch.link.judge.reading import ProbeReading, read_probes
from vidwatch.link.judge.score import score

# In the order that a frame meets them. It goes on from just after the one at which it halted.
NO_HALT, AT_MATRIX, AT_ASPECT, AT_PLAN, AT_LOGO = range(5)


@outermost
@kernel
def judge_batch(
    span: tuple[int, int, int, int],
    has_hint: NDArray[np.bool_],
    arrivals: tuple[tuple[Any, ...], Values],
    of_context: tuple[Any, ...],
    of_damage: tuple[Any, ...],
    results: tuple[Sequence[Trend], Sequence[Comparison], Any, Values],
) -> tuple[int, int]:
    """Returns the frame at which it halts, and why; or with NO_HALT, how many it has judged.

    It ends after a frame that is not routine, whose verdict may change how the next is taken.
    The last of the comparisons, and of the rows, is a blank one.
    """
    turn, first, stop, passed = span
    situations, (lock, timings, evidence, since), source, gaps, sight = of_context[:5]
    (clipping, overlap), fields, (errors, slack) = of_context[5:]
    situation, timing, meter = situations[0], timings[0], Meter(*of_damage)
    tracker, kept = Tracker(lock[0], timing, evidence, since), (clipping[0], overlap, fields[0])
    context = Context(situation, tracker, Ring(*source), gaps, Sight(*sight), *kept, errors, slack)
    received, textures = Ring(*arrivals[0]), arrivals[1]
    trends, comparisons, rows, scores = results
    for n in range(first, stop):
        frame, texture = features_of(received, turn + n), textures[(turn + n) % len(textures)]
        row: RowRecord = rows[n]
        found = comparisons[n]
        if passed < AT_MATRIX:
            rows[n], comparisons[n] = rows[-1], comparisons[-1]  # type: ignore[index]
            pair_frame(context, frame, texture, found)
            if found.match.exists and has_hint[n]:
                return n, AT_MATRIX
        elif passed == AT_MATRIX:
            weigh_again(context, found.match)
        if passed < AT_ASPECT and is_trial_due(context, frame, found):
            return n, AT_ASPECT
        plan = features_of(context.source, found.match.due).header.plan
        if passed < AT_PLAN and found.match.exists and plan != situation.measured.plan:
            return n, AT_PLAN
        if passed < AT_LOGO:
            compare_frame(context, frame, texture, found)
            fill_row(context, trends[0], frame, found, row)
        is_matched = found.match.exists and not found.excused
        if is_matched and found.registered:
            if passed < AT_LOGO:
                is_blending = has_lately_blended(timing, trends[0], row.number, found.match)
                reading = ProbeReading(meter.grids[n], meter.probes[n], meter.wholes[n])
                read_probes(context, frame, texture, found, is_blending, reading)
                if weigh_damage(meter, n):
                    return n, AT_LOGO
            add_damage(timing, trends[0], judge_damage(meter, n), meter.logos[0], row)
        if is_matched:
            settle(row)
            for state, value in enumerate(score(row, row.sent, situation.blocky_percent)):
                scores[n, state] = value
        if not is_matched or found.is_realigned or found.match.error > SURELY_ALIKE:
            return n + 1, NO_HALT
        passed = NO_HALT
    return stop, NO_HALT
