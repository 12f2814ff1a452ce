"""The delay between two whole recordings, found before they are compared."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import Frame
from vidwatch.pair.delay import DelayTracker, Stretch, ThumbMaker
from vidwatch.pair.legs import LegLook
from vidwatch.pair.pixels import conformed
from vidwatch.pair.store import FrameStore
from vidwatch.picture.analyser import Analyser
from vidwatch.work import Shed


@dataclass(frozen=True, slots=True)
class Delay:
    """From A's `first_frame` on, B's frame n shows A's frame n - `delay_frames`."""

    first_frame: int
    delay_frames: int


def in_step(a: Iterable[Frame], b: Iterable[Frame], reach: int) -> Iterator[tuple[int, Frame]]:
    """Each frame with its leg, in turn. Once A has ended, B is read only as far as matters."""
    overrun = 0
    for frames in zip_longest(a, b):
        overrun += frames[0] is None
        if overrun > reach:
            return
        yield from ((leg, frame) for leg, frame in enumerate(frames) if frame)


def find_route(
    a: Iterable[Frame], b: Iterable[Frame], reach: int, shift_b: tuple[int, int] = (0, 0)
) -> Stretch | None:
    """None if the two never match on moving pictures. Frames are numbered from 0."""
    tracker, like, store, slot = None, None, FrameStore(shift_b), 0
    for leg, frame in in_step(a, b, reach):
        if like is None or tracker is None:
            like = frame
            analysers = [Analyser(like.format, DetectorSettings()) for _ in range(2)]
            thumbs = ThumbMaker(analysers[0].watched)
            tracker = DelayTracker(reach, 1, thumbs.size)
        if frame.number > slot:
            tracker.advance(slot)
            slot = frame.number
        if leg and any(shift_b):
            store.release(frame := store.keep(frame))
        if (frame.format.depth, frame.format.full_range) != (
            like.format.depth,
            like.format.full_range,
        ):
            frame = conformed(frame, like)
        look = LegLook.of(analysers[leg].analyse(frame, Shed.BLOCKINESS))
        tracker.add(leg, slot, thumbs.of(look), frame.timecode)
    if tracker is None:
        return None
    tracker.advance(slot)
    return tracker.route if tracker.locked else None


def delays_of(route: Stretch) -> list[Delay]:
    return [
        Delay(max(0, each.since - max(each.delay, 0)) if each.before else 0, each.delay)
        for each in route
    ][::-1]


def usual_delay(delays: list[Delay], frames: int) -> int:
    lengths: Counter[int] = Counter()
    ends = [each.first_frame for each in delays[1:]]
    for each, end in zip(delays, [*ends, frames], strict=True):
        lengths[each.delay_frames] += end - each.first_frame
    return lengths.most_common(1)[0][0]
