"""The bytes of a file or a pipe. A name is only ever a path, never a URL or a pattern."""

import contextlib
import fcntl
import os
import select
import stat
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import BufferPool
from vidwatch.errors import InputError

Result = TypeVar("Result")

STANDARD_INPUT = "-"
POLL_MS = 100
PIPE_BYTES = 1 << 20  # the most that Linux grants without privilege

PICTURES = BufferPool(spare=8)  # for all files, so that one that is opened again allocates none


def name_of(path: str | Path) -> str:
    """For a message, which must stay one line."""
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    return name if name.isprintable() else repr(name)


def _version(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns


class ByteStream:
    """Once `stop` is set, a pipe reads as if it had ended, so no reader waits for ever."""

    def __init__(self, path: str | Path, stop: threading.Event | None = None) -> None:
        self.name = name_of(path)
        self._stop = stop or threading.Event()
        self._peeked = b""
        if str(path) == STANDARD_INPUT:
            self.descriptor = os.dup(0)
        else:  # without O_NONBLOCK, opening a FIFO waits for its writer
            self.descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        status = os.fstat(self.descriptor)
        self._path, self._version = Path(path), _version(status)
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        if self.size is None:
            if not (stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode)):
                self.close()
                kind = "folder" if stat.S_ISDIR(status.st_mode) else "device"
                raise InputError(f"is a {kind}, not a video file or a pipe")
            with contextlib.suppress(OSError, AttributeError):
                fcntl.fcntl(self.descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._poll = select.poll()
        self._poll.register(self.descriptor, select.POLLIN)

    def peek(self, count: int) -> bytes:
        """The first bytes, which are then read again."""
        if self.size is not None:
            return self.read_at(0, count)
        first, self._peeked = self._peeked, b""
        self._peeked = first + self.read_exactly(max(0, count - len(first)))
        return self._peeked[:count]

    def peek_on(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes more than have been peeked at, which were `offset`."""
        if self.size is not None:
            return self.read_at(offset, count)
        if offset >= len(self._peeked):
            first, self._peeked = self._peeked, b""
            self._peeked = first + self.read(count)
        return self._peeked[offset : offset + count]

    def read_at(self, offset: int, count: int) -> bytes:
        """For files only."""
        return os.pread(self.descriptor, count, offset)

    def fill_at(self, offset: int, buffer: NDArray[np.uint8]) -> int:
        """For files only. Returns how many bytes were read."""
        return os.preadv(self.descriptor, (buffer.data,), offset)

    def is_unchanged(self) -> bool:
        """Whether opening its path again would give the same file, with the same contents."""
        try:
            return _version(self._path.stat()) == self._version
        except OSError:
            return False

    def read(self, count: int) -> bytes:
        """Whatever has come, up to `count` bytes; nothing at the end."""
        if self._peeked:
            given, self._peeked = self._peeked[:count], self._peeked[count:]
            return given
        return self._when_ready(lambda: os.read(self.descriptor, min(count, PIPE_BYTES))) or b""

    def read_exactly(self, count: int) -> bytes:
        """Short only at the end."""
        buffer = bytearray(count)
        return bytes(buffer[: self.fill(memoryview(buffer))])

    def fill(self, buffer: memoryview) -> int:
        """Returns how many bytes were read: fewer than fit only at the end."""
        filled = 0
        while filled < len(buffer) and (count := self._read_some(buffer[filled:])):
            filled += count
        return filled

    def close(self) -> None:
        if self.descriptor >= 0:
            os.close(self.descriptor)
            self.descriptor = -1

    def _read_some(self, buffer: memoryview) -> int:
        if self._peeked:
            given = self.read(len(buffer))
            buffer[: len(given)] = given
            return len(given)
        return self._when_ready(lambda: os.readv(self.descriptor, [buffer])) or 0

    def _when_ready(self, read: Callable[[], Result]) -> Result | None:
        while not self._stop.is_set():
            if self.size is not None or self._poll.poll(POLL_MS):
                try:
                    return read()
                except BlockingIOError:
                    continue
        return None
