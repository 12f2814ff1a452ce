"""Carries a track's sound from the thread that reads the video to the sound's own."""

import math
import threading
import time
from collections import deque
from dataclasses import replace

from vidwatch.ports import NoSignal
from vidwatch.sound import Sound
from vidwatch_drivers.capture.reopening import Clock

MOST_WAITING_S = 20.0
LONGEST_TURN_S = 0.2  # a longer one was this box's own stall
GATHER_S = 0.05  # a coded frame is not worth waking for


class SoundRelay:
    """A block is given out when it has been played. Making one opens nothing.

    Sound is missed only while the video's reader is turning, so a busy box makes no silence.
    """

    def __init__(self, patience_s: float, clock: Clock = time) -> None:
        self._patience_s, self._clock = patience_s, clock
        self._lock = threading.Lock()
        self._waiting: deque[Sound] = deque()
        self._waiting_s = self._missed_s = 0.0
        self._turn_s = -math.inf
        self._cause = ""
        self._has_lost = False

    def put(self, sound: Sound) -> None:
        with self._lock:
            self._waiting.append(sound)
            self._waiting_s += sound.end_s - sound.time_s
            self._missed_s = 0.0
            while self._waiting_s > MOST_WAITING_S:
                self._take()
                self._has_lost = True

    def turn(self, cause: str, most_s: float = LONGEST_TURN_S) -> None:
        """At most so much more of the video has been read. If no sound comes, `cause` is why."""
        before_s, self._turn_s, self._cause = self._turn_s, self._clock.monotonic(), cause
        with self._lock:
            if not self._waiting:
                self._missed_s += min(self._turn_s - before_s, most_s)

    def read(self, timeout_s: float) -> Sound | None:
        if not self._is_due():
            self._clock.sleep(min(timeout_s, GATHER_S))
        with self._lock:
            if self._is_due():
                has_lost, self._has_lost, sound = self._has_lost, False, self._take()
                return replace(sound, discontinuity=True) if has_lost else sound
            if self._missed_s > self._patience_s:
                raise NoSignal(self._cause)
        return None

    def close(self) -> None:
        """The video's source owns all that is open."""

    def _is_due(self) -> bool:
        """A pipe that is written faster than it plays runs ahead of any clock."""
        now_s = self._clock.monotonic()
        return bool(self._waiting) and not 0 < self._waiting[0].end_s - now_s < MOST_WAITING_S

    def _take(self) -> Sound:
        sound = self._waiting.popleft()
        self._waiting_s -= sound.end_s - sound.time_s
        return sound
