"""A seeded fault injector, whose true events are known by construction.

    feed = Injection(clip, [Delay(7), Freeze(30, 54), Codec("mpeg2"), Loss(90, 99, part="left")])
    frames = list(feed)  # or stream them
    feed.events          # what a perfect link monitor would say

Steps apply in order, so a fault stands before or after a codec. Spans include both ends and count
in the frames that reach the step: put `Delay` and `Slip` first.
"""

import functools
import itertools
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from tests.support import pictures
from tests.support.packet_loss import lose_packets
from vidwatch.events import Event, EventType, Origin
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.codec import through_codec

DAMAGE_BLOCK = 16
VISIBLE_RMS = 10  # levels, in one block
VISIBLE_BLOCKS = 3


class Injection:
    """Iterate once. The truth about packet loss is complete when the frames have been read."""

    def __init__(self, frames, steps, *, seed=0, origin=Origin.LINK):
        self._frames, self._steps, self._seed, self._origin = frames, list(steps), seed, origin

    def __iter__(self):
        frames = _numbered(self._frames)
        for index, step in enumerate(self._steps):
            frames = step.apply(frames, np.random.default_rng([self._seed, index]))
        return frames

    @property
    def events(self):
        spans = [span for step in self._steps for span in step.spans()]
        events = (Event(type, self._origin, first, last) for type, first, last in spans)
        return sorted(events, key=lambda event: event.first_frame)


def frames_of(events):
    """Every (type, origin, frame number) that these events claim."""
    return {(e.type, e.origin, n) for e in events for n in range(e.first_frame, e.last_frame + 1)}


def ong_counts(truth, found):
    """Frames that are faulty, rightly flagged and falsely flagged. Ong's measure is (q - r) / p."""
    true, flagged = frames_of(truth), frames_of(found)
    return len(true), len(flagged & true), len(flagged - true)


class _Step:
    def spans(self):
        return []


@dataclass
class _Fault(_Step):
    first: int
    last: int

    def spans(self):
        return [(self.type, self.first, self.last)]

    def apply(self, frames, random):
        previous = None
        for inside, run in itertools.groupby(frames, lambda f: self.first <= f.number <= self.last):
            if inside:
                yield from self.spoil(run, previous, random)
            else:
                for previous in run:
                    yield previous


@dataclass
class Freeze(_Fault):
    """Repeats frame `first` - 1. Five repeats or fewer are no event."""

    _: KW_ONLY
    noise: float = 0  # fresh on each frame: see pictures.noisy
    type = EventType.FREEZE

    def spans(self):
        return super().spans() if self.last - self.first >= 5 else []

    def spoil(self, frames, previous, random):
        if previous is None:
            raise ValueError("a freeze needs a frame before it")
        for frame in frames:
            yield pictures.noisy(pictures.showing(frame, previous), self.noise, random)


@dataclass
class Loss(_Fault):
    _: KW_ONLY
    part: str = "whole"  # or top, bottom, left, right
    share: float = 0.5  # of a part
    colour: str | int = "black"  # a name in pictures.COLOURS, or a grey's level
    noise: float = 0
    type = EventType.PICTURE_LOSS

    def spoil(self, frames, previous, random):
        for frame in frames:
            blank = pictures.noisy(pictures.flat(frame, self.colour), self.noise, random)
            yield pictures.overlaid(frame, blank, self.part, self.share)


@dataclass
class Mosaic(_Fault):
    """Each block shows its mean. The size need not be whole."""

    _: KW_ONLY
    size: float = 8
    shift: int = 0
    part: str = "whole"
    type = EventType.BLOCKY

    def spoil(self, frames, previous, random):
        for frame in frames:
            blocks = pictures.mosaic(frame, self.size, self.shift)
            yield pictures.overlaid(frame, blocks, self.part, 0.5)


@dataclass
class Starved(_Fault):
    """MPEG-2 at a coarse quantiser, coded `scale` times smaller and `shift` pixels off the grid."""

    _: KW_ONLY
    quality: int = 31
    gop: int = 12
    scale: float = 1
    shift: int = 0
    type = EventType.BLOCKY

    def spoil(self, frames, previous, random):
        first = next(frames)
        size = first.format.width, first.format.height
        small = [2 * round(side / self.scale / 2) for side in size] if self.scale != 1 else size
        sent = (
            pictures.resized(pictures.rolled(frame, -self.shift), *small)
            for frame in itertools.chain([first], frames)
        )
        for frame in through_codec(sent, "mpeg2", quality=self.quality, gop=self.gop):
            frame = pictures.rolled(pictures.resized(frame, *size), self.shift)
            yield pictures.at_depth(frame, first.format.depth)


@dataclass
class Wrong(_Fault):
    """Another picture: "programme", "bars", "slate", or frames of your own in the same format.

    Without a reference, bars and a slate are a freeze from `first` + 1.
    """

    picture: object = "programme"
    type = EventType.MISMATCH

    def spoil(self, frames, previous, random):
        first = next(frames)
        if self.picture == "programme":
            others = programme(first.format, seed=int(random.integers(1000, 1 << 30)))
        elif isinstance(self.picture, str):
            still = {"bars": pictures.bars, "slate": pictures.slate}[self.picture]
            others = itertools.repeat(still(first))
        else:
            others = self.picture
        for frame, other in zip(itertools.chain([first], frames), others, strict=False):
            yield pictures.showing(frame, other)


@dataclass
class Noise(_Step):
    """Fresh noise on every frame, as from an analogue stage."""

    sigma: float

    def apply(self, frames, random):
        return (pictures.noisy(frame, self.sigma, random) for frame in frames)


@dataclass
class Delay(_Step):
    """Frame n shows frame n - `frames`. Another programme, or else black, fills the wait."""

    frames: int
    black: bool = False

    def apply(self, frames, random):
        if self.frames <= 0:
            return _numbered(itertools.islice(frames, -self.frames, None))
        first = next(frames)
        if self.black:
            lead_in = itertools.repeat(pictures.flat(first, "black"))
        else:
            lead_in = programme(first.format, seed=int(random.integers(1000, 1 << 30)))
        return _numbered(itertools.chain(itertools.islice(lead_in, self.frames), [first], frames))


@dataclass
class Slip(_Step):
    """From frame `at` the delay grows by `frames`, through repeats; or shrinks, through drops."""

    at: int
    frames: int

    def spans(self):
        return [(EventType.FREEZE, self.at, self.at + self.frames - 1)] if self.frames > 5 else []

    def apply(self, frames, random):
        def copies(number):
            if self.frames > 0:
                return 1 + self.frames * (number == self.at - 1)
            return int(not self.at <= number < self.at - self.frames)

        return _numbered(frame for frame in frames for _ in range(copies(frame.number)))


@dataclass
class Codec(_Step):
    """A real round trip, which loses `share` of the transport packets of the frames in `lose`.

    With `burst`, each of those frames loses so many packets in a row instead.
    `damage` then maps each frame that differs at all from the undamaged decode to its number of
    visibly damaged 16x16 blocks; `visible` lists the frames with at least three.
    """

    name: str = "h264"
    _: KW_ONLY
    quality: float | None = None
    kbps: float | None = None
    gop: int = 12
    b_frames: int = 0
    lose: object = ()
    share: float = 0.05
    burst: int = 0
    damage: dict = field(default_factory=dict, init=False, repr=False)

    @property
    def visible(self):
        return [number for number, blocks in self.damage.items() if blocks >= VISIBLE_BLOCKS]

    def spans(self):
        runs = itertools.groupby(enumerate(self.visible), lambda pair: pair[1] - pair[0])
        numbers = ([number for _, number in run] for _, run in runs)
        return [(EventType.CORRUPTION, run[0], run[-1]) for run in numbers]

    def apply(self, frames, random):
        rate = {"quality": self.quality, "kbps": self.kbps}
        settings = {"gop": self.gop, "b_frames": self.b_frames, **rate}
        if not self.lose:
            yield from through_codec(frames, self.name, **settings)
            return
        self.damage.clear()
        frames, spare = itertools.tee(frames)
        damage = lose_packets(self.lose, self.share, int(random.integers(1 << 30)))
        if self.burst:
            damage = functools.partial(self._lose_burst, random)
        received = through_codec(frames, self.name, damage=damage, **settings)
        for frame, whole in zip(received, through_codec(spare, self.name, **settings), strict=True):
            if not np.array_equal(frame.luma, whole.luma):
                self.damage[frame.number] = damaged_blocks(frame.luma, whole.luma)
            yield frame

    def _lose_burst(self, random, number, packets):
        if number not in self.lose:
            return packets
        first = int(random.integers(len(packets)))
        return packets[:first] + packets[first + self.burst :]


def block_errors(luma, whole):
    rows, columns = (side // DAMAGE_BLOCK for side in luma.shape)
    error = (luma.astype(np.int32) - whole)[: rows * DAMAGE_BLOCK, : columns * DAMAGE_BLOCK]
    lines = (error * error).reshape(rows, DAMAGE_BLOCK, -1).sum(axis=1, dtype=np.int32)
    return lines.reshape(rows, columns, DAMAGE_BLOCK).mean(axis=2)


def damaged_blocks(luma, whole):
    return int((block_errors(luma, whole) > VISIBLE_RMS**2).sum())


def _numbered(frames):
    for number, frame in enumerate(frames):
        yield replace(frame, number=number, time_s=number / frame.format.fps)
