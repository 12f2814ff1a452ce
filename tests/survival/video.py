"""The pictures at the two ends of a simulated link."""

from collections import deque
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tests.support.links import clip
from vidwatch.frame import VideoFormat

TINY = VideoFormat(160, 96, Fraction(10))
LOOP_FRAMES = 400  # longer than the delay range


class Video:
    """`at_source` and `on_link` are None, "freeze", "black", "another" or "enlarged"."""

    def __init__(self, delay, format=TINY, loop_frames=LOOP_FRAMES):
        self.fps, self.delay = format.fps, delay
        self.at_source = self.on_link = None
        self._programme = clip(loop_frames, format)
        self._place = 0
        self._on_the_way = deque(maxlen=round(20 * self.fps))
        self._sent = self._received = self._programme[0]
        self._noise = np.random.default_rng(0)

    def advance(self):
        self._place = (self._place + 1) % len(self._programme)
        self._sent = spoilt(self._programme[self._place], self.at_source, self._sent)
        self._on_the_way.appendleft(self._sent)
        frame = self._on_the_way[min(self.delay, len(self._on_the_way) - 1)]
        noise = self._noise.integers(0, 2, frame.luma.shape, np.uint8)
        self._received = spoilt(
            replace(frame, luma=frame.luma ^ noise), self.on_link, self._received
        )
        return captured(self._sent), captured(self._received)


def captured(frame):
    return lambda number, time_s: replace(frame, number=number, time_s=time_s)


def spoilt(frame, how, before):
    match how:
        case "freeze":
            return before
        case "black":
            grey = np.full_like(frame.cb, 128)
            return replace(frame, luma=np.full_like(frame.luma, 16), cb=grey, cr=grey)
        case "another":
            return replace(frame, luma=np.ascontiguousarray(255 - frame.luma[::-1]))
        case "enlarged":
            luma, cb, cr = (p.repeat(2, 0).repeat(2, 1) for p in (frame.luma, frame.cb, frame.cr))
            format = replace(frame.format, height=luma.shape[0], width=luma.shape[1])
            return replace(frame, format=format, luma=luma, cb=cb, cr=cr)
    return frame
