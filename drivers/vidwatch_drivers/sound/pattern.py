"""The test pattern's sound: a tune in wide stereo at about -23 LUFS, which never repeats."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Frame
from vidwatch.sound import Sound
from vidwatch_drivers.sound.tap import SoundTap

RATE = 48000
BLOCK = 1920  # 40 ms
NOTE_BLOCKS = 3, 10
PARTIALS = np.array([1, 2, 3, 5], np.float32)[:, None]
PANS = np.array([[0.9, 0.35], [0.35, 0.9]], np.float32)  # of the two voices
LEVEL, BREATH = 0.094, 0.25


def tune(seed: int = 0) -> Generator[Sound, None, None]:
    random, count = np.random.default_rng([seed, RATE]), 0
    while True:
        blocks = int(random.integers(*NOTE_BLOCKS))
        voices = np.array([_note(blocks * BLOCK, random) for _ in PANS])
        for block in np.split(np.einsum("cv,vn->cn", PANS, voices), blocks, axis=1):
            yield Sound(block, RATE, count * BLOCK / RATE)
            count += 1


def with_tune(
    frames: Generator[Frame, None, None], seed: int, tap: SoundTap | None
) -> Generator[Frame, None, None]:
    """The frames of a pattern. The tap is given the tune that goes with each."""
    blocks, until_s = tune(seed), 0.0
    for frame in frames:
        while tap and until_s < frame.time_s + 1 / frame.format.fps:
            tap.add_samples(block := next(blocks))
            until_s = block.end_s
        yield replace(frame, pts_s=frame.time_s) if tap else frame


def _note(length: int, random: np.random.Generator) -> NDArray[np.float32]:
    seconds = np.arange(length, dtype=np.float32) / RATE
    hz = 220 * 2 ** random.uniform(0, 2)
    wave = (np.sin(math.tau * hz * PARTIALS * seconds) / PARTIALS).sum(axis=0)
    wave += BREATH * np.convolve(random.standard_normal(length), np.hanning(8) / 2, "same")
    edges = np.minimum(1, 0.2 + 200 * np.minimum(seconds, seconds[::-1]))
    loudness = LEVEL * random.uniform(0.5, 1.2) * edges * np.exp(-4 * seconds)
    return np.asarray(loudness * wave, np.float32)
