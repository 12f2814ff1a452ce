"""Small legs with faults in them, played through a pair."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import islice

import numpy as np

from tests.support.pictures import flat
from vidwatch.config.pairs import PairSettings
from vidwatch.frame import VideoFormat
from vidwatch.pair.first_pass import find_route
from vidwatch.pair.replay import Outcome, replay
from vidwatch.pair.store import FrameStore, Timing
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.codec import through_codec
from vidwatch_drivers.video.writer import VideoWriter

SMALL = VideoFormat(320, 192, Fraction(25))


@dataclass
class Played:
    outcome: Outcome
    output: list
    readings: list

    @property
    def failures(self):
        return [(each.leg, each.first_frame, each.last_frame) for each in self.outcome.failures]

    @property
    def delays(self):
        return [each.delay_frames for each in self.outcome.delays]

    def blamed(self, frame):
        return {leg for leg, first, last in self.failures if first <= frame <= last}


def numbered(frames):
    return [replace(frame, number=n, time_s=n / frame.format.fps) for n, frame in enumerate(frames)]


def play(a, b, *, live=False, **options) -> Played:
    """As `vidwatch pair` does; or, with `live`, seeing only as far ahead as a box does."""
    a, b, settings = numbered(a), numbered(b), PairSettings(a="a", b="b", **options)
    timing = Timing.live(a[0].format.fps, settings.max_delay_s)
    route = None if live else find_route(a, b, timing.reach, settings.shift_b)
    output, readings, copier = [], [], FrameStore()

    def emit(frame):
        output.append(copier.keep(frame))

    outcome = replay(a, b, settings, route, readings.append, emit, timing if live else None)
    return Played(outcome, output, readings)


@cache
def source(count=80, **format):
    return tuple(islice(programme(replace(SMALL, **format), seed=3), count))


def coded(frames, codec="mpeg2", *, gop=12, shift=(0, 0), **options):
    """What arrives on a leg that is sent shifted so."""
    store = FrameStore((-shift[0], -shift[1]))
    sent = [store.keep(frame) for frame in numbered(frames)]
    return list(through_codec(sent, codec, gop=gop, **options))


@cache
def sound_legs():
    """Two separate encodes of `source()`."""
    return tuple(coded(source(), gop=12)), tuple(coded(source(), gop=15, b_frames=2))


def spoilt(frames, first, last, change):
    """`change` is given each frame of the span, and the last one before it."""
    return [
        change(frame, frames[first - 1]) if first <= n <= last else frame
        for n, frame in enumerate(frames)
    ]


def frozen(frame, before):
    return before


def black(frame, before):
    return flat(frame, "black")


def psnr(frames, truth, plane="luma"):
    pairs = zip(frames, truth, strict=True)
    errors = [np.mean((getattr(x, plane) - getattr(y, plane).astype(float)) ** 2) for x, y in pairs]
    return 10 * np.log10(255**2 / np.mean(errors))


def same(one, other):
    return all(np.array_equal(getattr(one, p), getattr(other, p)) for p in ("luma", "cb", "cr"))


def written(path, frames):
    with VideoWriter(path, frames[0].format) as writer:
        for frame in frames:
            writer.write(frame)
    return str(path)
