"""Two recordings played through a pair, for `vidwatch pair` and `vidwatch train`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.pairs import PairSettings
from vidwatch.frame import Frame
from vidwatch.pair.comparator import Pair
from vidwatch.pair.delay import Stretch
from vidwatch.pair.evidence import BRIEF_FRAMES
from vidwatch.pair.failures import Failure
from vidwatch.pair.first_pass import Delay, delays_of, in_step
from vidwatch.pair.pixels import planes
from vidwatch.pair.quality import PairReading
from vidwatch.pair.store import FrameStore, Timing
from vidwatch.pair.switch import Emit

LOOK_AHEAD_S = 2.0  # nobody waits for a recording's verdicts
LOOK_AHEAD_BYTES = 200_000_000


@dataclass(frozen=True, slots=True)
class Outcome:
    frames: int  # of leg A
    delays: list[Delay]  # none if the legs never matched
    failures: list[Failure]
    brief_faults: int
    a_ended_early: bool


def replay(
    a: Iterable[Frame],
    b: Iterable[Frame],
    settings: PairSettings,
    route: Stretch | None,
    on_reading: Callable[[PairReading], None],
    emit: Emit | None = None,
    timing: Timing | None = None,
) -> Outcome:
    """Frames are numbered from 0, and A has some. With no route, the delay is found on the way."""
    a, stores = iter(a), (FrameStore(), FrameStore(settings.shift_b))
    first = next(a)
    fps, timing = first.format.fps, timing or _timing(first, settings, route)
    pair = Pair(
        first,
        settings,
        DetectorSettings(),
        stores,
        timing,
        on_reading=on_reading,
        emit=emit,
        route=route,
        follow_a=True,
    )
    for leg, frame in in_step(chain([first], a), b, timing.reach + timing.wait):
        pair.push(leg, stores[leg].keep(replace(frame, time_s=frame.number / fps)))
    pair.finish()
    delays = delays_of(route or pair.tracker.route) if pair.aligned else []
    left_over = (
        pair.legs[1].newest - pair.legs[0].newest - max(delays[-1].delay_frames if delays else 0, 0)
    )
    failures = sorted(pair.ended, key=lambda each: (each.first_frame, each.leg or ""))
    return Outcome(pair.frames, delays, failures, pair.failures.brief, left_over > BRIEF_FRAMES)


def _timing(like: Frame, settings: PairSettings, route: Stretch | None) -> Timing:
    live = Timing.live(like.format.fps, settings.max_delay_s)
    room = LOOK_AHEAD_BYTES // (2 * sum(plane.nbytes for plane in planes(like)))
    look_ahead = max(live.look_ahead, min(round(LOOK_AHEAD_S * like.format.fps), room))
    lag = 1 if route else max(live.lag, min(live.patience, 2 * room))
    return replace(live, lag=lag, look_ahead=look_ahead)
