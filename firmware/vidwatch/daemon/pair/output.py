"""Sends a pair's protected programme to a file, a pipe or a device, on a thread of its own."""

import contextlib
import errno
import io
import logging
import os
import queue
import select
import shutil
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol, cast

from vidwatch.config.pairs import ProtectedOutput
from vidwatch.errors import InputError
from vidwatch.frame import Frame
from vidwatch.pair.store import FrameStore
from vidwatch_drivers.video.writer import VideoWriter

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

BACKLOG_S = 0.5  # more than arrives at once when the wait for a silent leg ends
RETRY_S = 1.0
POLL_S = 0.1
CLOSE_WITHIN_S = 1.0
LEAST_FREE_BYTES = 100_000_000  # or a full disk would turn the recording over again and again

log = logging.getLogger(__name__)


class Target(Protocol):
    """Opens itself when it is written to, and again after `close`."""

    def write(self, frame: Frame) -> None: ...

    def close(self) -> None: ...


class OutputThread:
    """Frames that the target is too slow for are dropped and counted.

    `wait_for_turn` returns once those that had the target before a reload have let go of it.
    """

    def __init__(
        self, name: str, settings: ProtectedOutput, wait_for_turn: Callable[[], None] = lambda: None
    ) -> None:
        self.problem: str | None = None
        self._name = name
        self._refused = self._failed = 0  # each has one thread that counts it
        self._stop = threading.Event()
        self._store = FrameStore()
        self._queue: queue.SimpleQueue[Frame] = queue.SimpleQueue()
        self._target = _target(settings, self._stop)
        self._thread = threading.Thread(
            target=self._run, args=(wait_for_turn,), name=f"pair {name} output", daemon=True
        )
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._refused + self._failed

    def send(self, frame: Frame) -> None:
        if self._queue.qsize() > BACKLOG_S * frame.format.fps:
            self._refused += 1
        else:
            self._queue.put(self._store.keep(frame))

    def close(self) -> None:
        self._stop.set()
        self._thread.join(CLOSE_WITHIN_S)

    def _run(self, wait_for_turn: Callable[[], None]) -> None:
        wait_for_turn()
        retry_s = 0.0
        while not (self._stop.is_set() and self._queue.empty()):
            try:
                frame = self._queue.get(timeout=POLL_S)
            except queue.Empty:
                continue
            if time.monotonic() < retry_s:
                self._failed += 1
            elif not self._write(frame):
                self._failed += 1
                retry_s = time.monotonic() + RETRY_S
            self._store.release(frame)
        self._target.close()

    def _write(self, frame: Frame) -> bool:
        try:
            self._target.write(frame)
        except (OSError, InputError) as error:
            self._target.close()
            problem = f"pair {self._name}: output: {getattr(error, 'strerror', None) or error}"
            if problem != self.problem and not self._stop.is_set():
                log.warning("%s", problem)
            self.problem = problem
            return False
        self.problem = None
        return True


def _target(settings: ProtectedOutput, stop: threading.Event) -> Target:
    if settings.device:
        from vidwatch_drivers.capture.v4l2.output import V4l2Output

        return V4l2Output(settings.device)
    path = settings.pipe or settings.file
    assert path is not None
    return _Y4mStream(path, settings.pipe is not None, stop)


class _Y4mStream:
    """Each reader of a pipe gets a header. A file that is there is moved to NAME.1."""

    def __init__(self, path: Path, is_pipe: bool, stop: threading.Event) -> None:
        self._path, self._is_pipe, self._stop = path, is_pipe, stop
        self._open = contextlib.ExitStack()
        self._writer: VideoWriter | None = None

    def write(self, frame: Frame) -> None:
        try:
            if self._writer is None:
                file = self._open.enter_context(_Patient(self._descriptor(), self._stop))
                self._writer = VideoWriter(cast(BinaryIO, file), frame.format)
            self._writer.write(frame)
        except OSError as error:
            unread = error.errno in (errno.ENXIO, errno.EPIPE)
            reason = "nothing is reading it" if unread else error.strerror
            raise OSError(error.errno, f"{self._path}: {reason}") from None

    def close(self) -> None:
        self._writer = None
        with contextlib.suppress(OSError):
            self._open.close()

    def _descriptor(self) -> int:
        path, flags = self._path, os.O_WRONLY | os.O_NONBLOCK | os.O_CLOEXEC
        if self._is_pipe:
            if not path.exists():
                os.mkfifo(path)
            if not path.is_fifo():
                raise OSError(errno.EEXIST, "is there already, and is not a pipe")
            return os.open(path, flags)
        if path.is_file() and path.stat().st_size:
            if shutil.disk_usage(path.parent).free < LEAST_FREE_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            path.replace(path.with_name(f"{path.name}.1"))
        return os.open(path, flags | os.O_CREAT, 0o644)


class _Patient(io.FileIO):
    """Waits for a slow reader, but not once the box is stopping."""

    def __init__(self, descriptor: int, stop: threading.Event) -> None:
        super().__init__(descriptor, "wb")
        self._stop = stop
        self._poller = select.poll()
        self._poller.register(descriptor, select.POLLOUT)

    def write(self, data: "ReadableBuffer", /) -> int:
        while not self._poller.poll(1000 * POLL_S):
            if self._stop.is_set():
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))
        return super().write(data) or 0
