"""Puts a track's sound on the clock of the pictures beside it.

Sound and pictures share their timestamps, so one offset serves both until those jump. The two
tracks are read a little apart, and so do not meet a jump at the same moment.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

from vidwatch.sound import Sound

JUMP_S = 0.5  # a longer step in the sound's timestamps may be a new time base
APART_S = 2.5  # the most that a track is read ahead of the other
SETTLES_S = 1.0  # of pictures, that show whether theirs have jumped too
MOST_WAITING_S = 10.0
SMOOTHING_S = 1.0  # of pictures, whose timestamps may be rounded
STEP_S = 0.25  # more than their jitter


@dataclass(slots=True, eq=False)
class _Base:
    offset_s: float
    since_s: float


class SoundPlacer:
    def __init__(self) -> None:
        self._pictures: _Base | None = None
        self._sound: _Base | None = None
        self._pts_s = self._picture_s = -math.inf  # of the last picture
        self._offsets: deque[tuple[float, float]] = deque()
        self._end_s = -math.inf  # the timestamp at which the placed sound ends
        self._waiting: deque[tuple[Sound, float]] = deque()  # with the picture that was then newest
        self._waiting_s = 0.0

    def add(self, sound: Sound) -> list[Sound]:
        self._waiting.append((sound, self._picture_s))
        self._waiting_s += sound.end_s - sound.time_s
        return self._placed(MOST_WAITING_S)

    def show(self, pts_s: float, time_s: float, *, jumps: bool) -> list[Sound]:
        """The picture with this timestamp has been given this time."""
        offset_s, offsets = time_s - pts_s, self._offsets
        if self._pictures is None or jumps or pts_s < self._pts_s - JUMP_S:
            self._pictures = _Base(offset_s, time_s)
            offsets.clear()
        while offsets and (
            offsets[0][0] < pts_s - SMOOTHING_S or abs(offset_s - self._pictures.offset_s) > STEP_S
        ):
            offsets.popleft()
        offsets.append((pts_s, offset_s))
        self._pictures.offset_s = sum(each for _, each in offsets) / len(offsets)
        self._pts_s, self._picture_s = pts_s, time_s
        return self._placed(MOST_WAITING_S)

    def finish(self) -> list[Sound]:
        return self._placed(-1)

    def _placed(self, most_waiting_s: float) -> list[Sound]:
        placed = []
        while self._waiting:
            sound, read_s = self._waiting[0]
            must_go = self._waiting_s > most_waiting_s
            base = self._base_of(sound, read_s, must_go)
            if base is None and not must_go:
                break
            self._waiting.popleft()
            self._waiting_s -= sound.end_s - sound.time_s
            if base is None:
                continue  # no picture has come to give it a time
            if base is not self._sound:
                sound = replace(sound, discontinuity=self._sound is not None, follows_lack=False)
            self._sound, self._end_s = base, sound.end_s
            placed.append(replace(sound, time_s=sound.time_s + base.offset_s))
        return placed

    def _base_of(self, sound: Sound, read_s: float, must_go: bool) -> _Base | None:
        """None while that cannot be told."""
        pictures, own = self._pictures, self._sound
        if pictures is None or own is None:
            return pictures
        fits = abs(sound.time_s + pictures.offset_s - read_s) < APART_S
        if abs(sound.time_s - self._end_s) < JUMP_S:
            return pictures if fits and read_s - pictures.since_s > APART_S else own
        if fits and (own is not pictures or self._picture_s - read_s > SETTLES_S):
            return pictures
        if not must_go and self._picture_s - read_s < APART_S:
            return None
        if abs(sound.time_s + pictures.offset_s - self._picture_s) < MOST_WAITING_S:
            return pictures
        return _Base(self._end_s + own.offset_s - sound.time_s, read_s)  # it follows on by itself
