"""The preparatory experiments of J.188 III.2: legs whose source is known give a table's samples."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from vidwatch.config.pairs import PairSettings
from vidwatch.errors import InputError
from vidwatch.frame import Frame
from vidwatch.pair.delay import Stretch
from vidwatch.pair.first_pass import delays_of, find_route
from vidwatch.pair.pixels import conformed, layout_of
from vidwatch.pair.quality import PairReading, ratio_db
from vidwatch.pair.replay import replay
from vidwatch.pair.store import FrameStore, Timing

Video = Callable[[], Iterable[Frame]]  # from its first frame, each time that it is called
Sample = tuple[float, float]  # the measured ratio and the true SNR, in dB


def recorded_samples(source: Video, a: Video, b: Video, settings: PairSettings) -> list[Sample]:
    """The three may start at different frames. Frames in which a leg has failed are left out."""
    reach = Timing.live(next(iter(source())).format.fps, settings.max_delay_s).reach
    delays = []
    for name, leg, shift in (("A", a, (0, 0)), ("B", b, settings.shift_b)):
        route = find_route(source(), leg(), reach, shift)
        if route is None:
            raise InputError(f"leg {name} never matches the source on moving pictures")
        if route.before:
            slip = delays_of(route)[1].first_frame
            raise InputError(f"leg {name} slips at the source's frame {slip}; cut it before that")
        delays.append(route.delay)
    in_step = [
        partial(_from, video, delay - min(0, *delays))
        for video, delay in zip((source, a, b), (0, *delays), strict=True)
    ]
    return samples(in_step[0], in_step[1], in_step[2], settings)


def samples(source: Video, a: Video, b: Video, settings: PairSettings) -> list[Sample]:
    """From three videos that are in step."""
    readings: list[PairReading] = []
    replay(a(), b(), settings, Stretch(0, 0), readings.append)
    store = FrameStore(settings.shift_b)
    noises = [
        (_noise(sent, one) + _noise(sent, store.keep(two))) / 2
        for sent, one, two in zip(source(), a(), b(), strict=False)
    ]
    return [
        (ratio_db(each.variance, each.error), ratio_db(each.variance, noises[each.slot]))
        for each in readings
        if each.slot < len(noises) and noises[each.slot] > 0
    ]


def _from(video: Video, skip: int) -> Iterable[Frame]:
    return (replace(frame, number=n) for n, frame in enumerate(islice(video(), skip, None)))


def _noise(sent: Frame, received: Frame) -> float:
    if layout_of(sent) != layout_of(received):
        received = conformed(received, sent)
    error = np.subtract(sent.luma, received.luma, dtype=np.float32)
    return float(np.square(error, out=error).mean()) / (1 << 2 * (sent.format.depth - 8))
