"""The standard streams, which may be closed, full or no longer read."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NoReturn, TextIO

from vidwatch.errors import VidwatchError


def stand_in_for_closed() -> None:
    """Or the next file opened would take the stream's number, and get what is written to it.

    Input and output are opened the wrong way round, so that using them still fails.
    """
    for name, mode, flags in (
        ("stdin", "r", os.O_WRONLY),
        ("stdout", "w", os.O_RDONLY),
        ("stderr", "w", os.O_WRONLY),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, flags), mode))


@contextlib.contextmanager
def standard_output() -> Iterator[BinaryIO]:
    """Names the stream in any failure to write it."""
    try:
        yield sys.stdout.buffer
    except OSError as error:
        _give_up(error)


def flush_output() -> None:
    """What a `print` could not pass on is still in the buffer, so this also names that failure."""
    try:
        sys.stdout.flush()
    except OSError as error:
        _give_up(error)


def _give_up(error: OSError) -> NoReturn:
    _silence(sys.stdout)
    if isinstance(error, BrokenPipeError):
        raise error
    why = "it is closed" if error.errno == errno.EBADF else error.strerror
    raise VidwatchError(f"cannot write to standard output: {why}") from None


def tell(line: str) -> None:
    """Print to standard error. If that fails too, the exit code is all that is left."""
    try:
        print(line, file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def _silence(stream: TextIO) -> None:
    """Or Python's own last flush would fail, and change the exit code."""
    with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
