"""What the steps in a recording's timestamps mean: an outage, a jump, or a variable frame rate."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from vidwatch.value import value
from vidwatch_drivers.video.presenter import Shown

GAP_FRAMES = 5.5  # more than five are an outage
NEAR = 8  # frames either side of a step that are looked at; more than a decoder reorders
RECENT_FRAMES = 500
UNEVEN_STEPS = 3  # so many of the recent ones, with no loss to explain them, make a rate variable
# A longer step forward is a new time base. The first is for steps where no packet is missing, and
# is what FFmpeg takes too.
LONGEST_PAUSE_S, LONGEST_OUTAGE_S = 10.0, 3600.0


@value
class Placed:
    shown: Shown
    pts_s: float | None
    missing_s: float = 0.0
    jumps: bool = False
    held: int = 0  # repeats of the frame before, once a long step has shown that the rate varies


def placed(frames: Iterator[Shown], *, may_jump: bool) -> Iterator[Placed]:
    """`may_jump`: the container lets timestamps start afresh. It reads ahead only at a gap."""
    ahead: deque[Shown] = deque()
    uneven: deque[int] = deque(maxlen=UNEVEN_STEPS)
    due_s: float | None = None
    lost_at = rebased_at = -RECENT_FRAMES
    owed: float | None = None  # frames by which the timestamps are ahead, if the rate varies
    for number in itertools.count():
        if (shown := ahead.popleft() if ahead else next(frames, None)) is None:
            return
        fps, pts_s = shown.format.fps, due_s if shown.pts_s is None else shown.pts_s
        coded = shown.source.coded
        lost_at = number if shown.damaged or coded.follows_gap else lost_at
        rebased_at = number if coded.new_time_base else rebased_at
        late_s = 0.0 if due_s is None or pts_s is None else pts_s - due_s
        place = Placed(shown, pts_s)
        if due_s is not None and abs(late_s) * fps > GAP_FRAMES:
            ahead += itertools.islice(frames, NEAR - len(ahead))
            is_lost = number - lost_at <= NEAR or any(map(_shows_loss, ahead))
            is_rebased = number - rebased_at <= NEAR or any(s.coded.new_time_base for s in ahead)
            is_sure = (is_lost and not is_rebased) or not may_jump
            if _comes_back(due_s, ahead, late_s):
                place = Placed(shown, due_s)  # only its own timestamp is wrong
            elif not 0 < late_s <= (LONGEST_OUTAGE_S if is_sure else LONGEST_PAUSE_S):
                place = Placed(shown, pts_s, jumps=True)
            elif is_lost or not _is_variable(number, uneven, [shown, *ahead]):
                place = Placed(shown, pts_s, missing_s=late_s)
            else:
                owed = (owed or 0.0) + late_s * fps
                uneven.extend([number] * UNEVEN_STEPS)
        elif number - lost_at > NEAR:
            if abs(late_s) * fps > 0.6:
                uneven.append(number)
            owed = None if owed is None else max(-0.5, owed + late_s * fps)
        if owed is not None and (held := round(owed)) > 0:
            place, owed = replace(place, held=held), owed - held
        due_s = None if place.pts_s is None else place.pts_s + 1 / fps
        yield place


def _shows_loss(shown: Shown) -> bool:
    return shown.damaged or shown.coded.follows_gap


def _comes_back(due_s: float, ahead: deque[Shown], late_s: float) -> bool:
    near = itertools.islice(ahead, 3)
    reach_s = abs(late_s) / 2
    return any(each.pts_s is not None and abs(each.pts_s - due_s) < reach_s for each in near)


def _is_variable(number: int, uneven: deque[int], coming: list[Shown]) -> bool:
    """An outage is one long step between even ones."""
    recent = sum(number - each < RECENT_FRAMES for each in uneven)
    times_s = [each.pts_s for each in coming if each.pts_s is not None]
    fps = coming[0].format.fps
    soon = sum(abs((b - a) * fps - 1) > 0.6 for a, b in itertools.pairwise(times_s))
    return recent + soon >= UNEVEN_STEPS or (soon > 0 and soon == len(times_s) - 1)
