"""Files and generated pictures, played at their own frame rate."""

import time
from collections.abc import Generator
from pathlib import Path

from vidwatch.errors import InputError
from vidwatch.frame import Frame
from vidwatch_drivers.capture.reopening import Clock, Ended
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.reader import VideoFile

BACKLOG_S = 1.0  # a reader may fall this far behind before frames are lost, as with a real device
SKIPPING_S = 0.2  # the longest that one read spends on catching up


def played(
    path: Path, *, loop: bool, sound: SoundTap | None = None
) -> Generator[Frame, None, None]:
    """Raises Ended when a file that does not loop has no more to give."""
    while True:
        with VideoFile(path, sound=sound, may_repeat=loop) as video:
            try:
                yield from video
            except InputError as error:
                raise (error if loop else Ended(str(error))) from None
        if sound:
            sound.finish()
        if not loop:
            raise Ended(f"{video.name} has ended; `loop: true` would play it again")


class PacedFeed:
    """A frame is fetched when it is due, not ahead, so that it is still in the CPU's cache."""

    def __init__(
        self,
        endless: Generator[Frame, None, None],
        clock: Clock = time,
        sound: SoundTap | None = None,
    ) -> None:
        self._frames, self._clock, self._sound = endless, clock, sound
        self._number = 0
        self._due_s: float | None = None

    def read(self, timeout_s: float) -> Frame | None:
        wait_s = 0.0 if self._due_s is None else self._due_s - self._clock.monotonic()
        if wait_s > 0:
            self._clock.sleep(min(wait_s, timeout_s))
        if wait_s > timeout_s:
            return None
        frame = self._next()
        return self._catch_up(frame) if -wait_s > BACKLOG_S else frame

    def close(self) -> None:
        self._frames.close()

    def _next(self) -> Frame:
        frame = next(self._frames)
        due_s = self._clock.monotonic() if self._due_s is None else self._due_s
        self._due_s = due_s + 1 / frame.format.fps
        self._number += 1
        if self._sound:
            self._sound.show(frame, due_s)
        return frame.relabelled(frame.format, self._number - 1, due_s)

    def _catch_up(self, late: Frame) -> Frame:
        started_s, frame = self._clock.monotonic(), late
        while frame.time_s < (now_s := self._clock.monotonic()) - 1 / frame.format.fps:
            if now_s - started_s > SKIPPING_S:
                if frame.time_s - late.time_s > 2 * (now_s - started_s):
                    break
                # Decoding is itself too slow, so skipping would never end: let the file run late.
                self._due_s = now_s + 1 / frame.format.fps
                return frame.relabelled(frame.format, frame.number, now_s)
            frame = self._next()
        return frame
