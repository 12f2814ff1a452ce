"""Video from a pipe, at its writer's pace. Reading one can block, so it has a thread."""

import contextlib
import queue
import threading
import time
from dataclasses import replace
from pathlib import Path

from vidwatch.errors import VidwatchError
from vidwatch.frame import Frame
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.paced import BACKLOG_S
from vidwatch_drivers.capture.reopening import Ended
from vidwatch_drivers.sound.steady import SteadyClock
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.stream import STANDARD_INPUT

QUEUED_FRAMES = 4


class PipeFeed:
    """Silence does not close the pipe, as that would kill a writer that has only paused."""

    def __init__(self, path: Path, sound: SoundTap | None = None) -> None:
        self._path, self._sound = path, sound
        self._inode = self._present_inode()
        self._stop = threading.Event()
        self._queue: queue.Queue[Frame | VidwatchError] = queue.Queue(QUEUED_FRAMES)
        self._behind_s, self._arrived_s = 0.0, time.monotonic()
        self._thread = threading.Thread(target=self._pump, name="pipe", daemon=True)
        self._thread.start()

    def read(self, timeout_s: float) -> Frame | None:
        try:
            item = self._queue.get(timeout=timeout_s)
        except queue.Empty:
            if self._present_inode() != self._inode:
                raise NoSignal(f"{self._path} was removed or replaced") from None
            return None
        if isinstance(item, VidwatchError):
            raise item
        return item

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _present_inode(self) -> int | None:
        with contextlib.suppress(OSError):
            return self._path.stat().st_ino
        return None

    def _pump(self) -> None:
        try:
            with VideoFile(self._path, stop=self._stop, sound=self._sound) as video:
                clock = SteadyClock()
                for frame in video:
                    time_s = arrived_s = time.monotonic()
                    if self._sound and frame.pts_s is not None:
                        time_s = clock.time_of(frame.pts_s, time_s)
                        self._sound.show(frame, time_s)
                    if self._must_drop(arrived_s, 1 / frame.format.fps):
                        continue
                    late_s = arrived_s - time_s
                    self._put(replace(frame, time_s=time_s, timed_on_arrival=True, late_s=late_s))
            reason = f"the writer has closed {video.name}"
        except Exception as error:  # whatever it is, the reader must hear of it
            reason = str(error)
        if self._sound:
            self._sound.finish()
        self._put(Ended(reason) if str(self._path) == STANDARD_INPUT else NoSignal(reason))

    def _must_drop(self, arrived_s: float, period_s: float) -> bool:
        """A live writer keeps what a slow box leaves, and that would pass for a link's delay."""
        lost_s, self._arrived_s = arrived_s - self._arrived_s - period_s, arrived_s
        self._behind_s = 0.0 if self._queue.empty() else max(0.0, self._behind_s + lost_s)
        return self._behind_s > BACKLOG_S and self._queue.full()

    def _put(self, item: Frame | VidwatchError) -> None:
        while not self._stop.is_set():
            with contextlib.suppress(queue.Full):
                return self._queue.put(item, timeout=0.1)
        return None
