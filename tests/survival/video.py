"""The pictures along a simulated path."""

import functools
import itertools
from collections import deque
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tests.support.links import clip
from vidwatch.frame import VideoFormat

TINY = VideoFormat(160, 96, Fraction(10))
LOOP_FRAMES = 400  # longer than the delay range
REPLAYED_S = 2


class Stage:
    """A studio or a link, which may spoil what passes. No frame is no signal."""

    def __init__(self, fps, seed=0):
        self._fps, self._random = fps, np.random.default_rng(seed)
        self._shown = deque(maxlen=round(REPLAYED_S * fps))
        self._how, self._frames = None, 0

    def spoilt(self, frame, how):
        self._how, self._frames = how, self._frames + 1 if how == self._how else 0
        if frame is not None:
            frame = self._spoilt(frame, how, self._shown[-1] if self._shown else frame)
        if frame is not None:
            self._shown.append(frame)
        return frame

    def _spoilt(self, frame, how, before):
        match how:
            case "freeze":
                return before
            case "black":
                return black(frame)
            case "another":
                return another(frame)
            case "another rate":
                slower = replace(frame.format, rate=frame.format.rate / 2)
                return None if self._frames % 2 else replace(another(frame), format=slower)
            case "enlarged":
                return enlarged(frame)
            case "no signal":
                return None
            case "dropouts":
                return frame if self._frames / self._fps % 1.8 > 1.1 else None
            case "repeats":
                return frame if self._frames % 3 == 2 else before
            case "replay":
                return self._shown[0]
            case "noise":
                luma, (height, width) = frame.luma.copy(), frame.luma.shape
                patch = luma[height // 3 : 2 * height // 3, width // 3 : 2 * width // 3]
                patch[:] = self._random.integers(16, 236, patch.shape)
                return replace(frame, luma=luma)
            case "no colour":
                return replace(black(frame), luma=frame.luma)
        return frame


class Video:
    """One link. `at_source` and `on_link` are None, or what a Stage does."""

    def __init__(self, delay, format=TINY, loop_frames=LOOP_FRAMES):
        self.fps, self.delay = format.fps, delay
        self.at_source = self.on_link = None
        self._programme = itertools.cycle(clip(loop_frames, format))
        self._studio, self._link = Stage(self.fps), Stage(self.fps)
        self._on_the_way = deque(maxlen=round(20 * self.fps))
        self._noise = np.random.default_rng(0)

    def advance(self):
        sent = self._studio.spoilt(next(self._programme), self.at_source)
        self._on_the_way.appendleft(sent)
        frame = self._on_the_way[min(self.delay, len(self._on_the_way) - 1)]
        received = self._link.spoilt(coded(frame, self._noise), self.on_link)
        return captured(sent), captured(received)


def captured(frame):
    return frame and functools.partial(frame.relabelled, frame.format)


def coded(frame, random):
    return replace(frame, luma=frame.luma ^ random.integers(0, 2, frame.luma.shape, np.uint8))


def black(frame):
    grey = np.full_like(frame.cb, 128)
    return replace(frame, luma=np.full_like(frame.luma, 16), cb=grey, cr=grey)


def another(frame):
    return replace(frame, luma=np.ascontiguousarray(255 - frame.luma[::-1]))


def enlarged(frame):
    luma, cb, cr = (p.repeat(2, 0).repeat(2, 1) for p in (frame.luma, frame.cb, frame.cr))
    format = replace(frame.format, height=luma.shape[0], width=luma.shape[1])
    return replace(frame, format=format, luma=luma, cb=cb, cr=cr)
