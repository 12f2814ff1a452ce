"""The block of sound that drivers hand to the engine."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import InputError

MAX_CHANNELS = 8
MIN_RATE, MAX_RATE = 8000, 192_000

_SIDE = 0.5**0.5


class Speaker(NamedTuple):
    name: str
    weight: float  # in loudness, by BS.1770
    mix: tuple[float, float]  # in the left and right of a downmix, by BS.775


LFE = Speaker("LFE", 0.0, (0, 0))
# In the order of the bits of a WAVE file's channel mask, which FFmpeg shares.
SPEAKERS = (
    Speaker("left", 1.0, (1, 0)),
    Speaker("right", 1.0, (0, 1)),
    Speaker("centre", 1.0, (_SIDE, _SIDE)),
    LFE,
    Speaker("left back", 1.41, (_SIDE, 0)),
    Speaker("right back", 1.41, (0, _SIDE)),
    Speaker("left of centre", 1.0, (1, 0)),
    Speaker("right of centre", 1.0, (0, 1)),
    Speaker("back centre", 1.41, (0.5, 0.5)),
    Speaker("left surround", 1.41, (_SIDE, 0)),
    Speaker("right surround", 1.41, (0, _SIDE)),
)


@functools.lru_cache(maxsize=64)
def speakers(channels: int, mask: int) -> tuple[Speaker, ...]:
    """What each channel is. With no mask they are pairs, and the first pair is the programme."""
    if channels == 1:
        return (Speaker("mono", 1.0, (1, 1)),)
    if channels > 2 and mask.bit_count() == channels and mask < 1 << len(SPEAKERS):
        return tuple(each for bit, each in enumerate(SPEAKERS) if mask >> bit & 1)
    others = (Speaker(f"channel {number}", 0.0, (0, 0)) for number in range(3, channels + 1))
    return (*SPEAKERS[:2], *others)


@functools.lru_cache(maxsize=64)
def stereo_pairs(channels: int, mask: int) -> tuple[int, ...]:
    """The left channel of each pair. The right one follows it."""
    names = [each.name for each in speakers(channels, mask)]
    lefts = ("left", "channel 3", "channel 5", "channel 7")
    return tuple(index for index, name in enumerate(names[:-1]) if name.startswith(lefts))


@dataclass(frozen=True, slots=True)
class Sound:
    """Samples that follow on from the block before. A block owns them, so it may be kept.

    They are float32 by channel and time, with full scale at 1, which holds 24 bits exactly.
    """

    samples: NDArray[np.float32]
    rate: int
    time_s: float  # of the first sample, on the same clock as a frame's
    mask: int = 0  # which of SPEAKERS the channels are; 0 if that is not known
    discontinuity: bool = False  # this box lost samples before it; `time_s` tells how many
    follows_lack: bool = False  # the signal itself brought none before it, which is a silence

    def __post_init__(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(
                f"the sound has {self.channels} channels; the limit is {MAX_CHANNELS}, "
                "so choose some with `channels`"
            )
        if not MIN_RATE <= self.rate <= MAX_RATE:
            raise InputError(
                f"the sound has {self.rate} samples a second; "
                f"the limits are {MIN_RATE} and {MAX_RATE}"
            )

    def for_listening(self) -> "Sound":
        """With at most two channels, and under 96 kHz."""
        if self.channels <= 2 and self.rate < 96_000:
            return self
        step = max(1, self.rate // 48_000)
        mix = np.array([each.mix for each in speakers(self.channels, self.mask)], np.float32)
        return Sound(mix.T @ self.samples[:, ::step], self.rate // step, self.time_s)

    @property
    def channels(self) -> int:
        return len(self.samples)

    @property
    def end_s(self) -> float:
        return self.time_s + len(self.samples[0]) / self.rate
