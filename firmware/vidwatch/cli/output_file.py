"""A command's output file: never one of its inputs, and whole or not there at all."""

import contextlib
import errno
import os
import re
import signal
import stat
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from vidwatch.cli.streams import standard_output
from vidwatch.config.own_files import why_kept
from vidwatch.errors import InputError
from vidwatch.files import whole_file

STANDARD = "-"
_OPEN_ALREADY = re.compile(r"/dev/(stdout|stderr|fd/)|/proc/")
_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def refuse_overwriting(output: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Call it before the work begins. The shell may have put a file behind `-`."""
    read = [Path("/dev/stdin" if str(path) == STANDARD else path) for path in inputs]
    is_standard = str(output) == STANDARD
    if why := why_kept(Path("/dev/stdout" if is_standard else output), read):
        name = "standard output" if is_standard else output
        raise InputError(f"{name}: {why}; name another file for the output")


@contextlib.contextmanager
def output_file(output: str | Path) -> Iterator[BinaryIO]:
    """If the work fails or is stopped, what had the name before keeps it.

    A pipe or a device is written to as it is, and a link's target is replaced, not the link.
    """
    if str(output) == STANDARD:
        with standard_output() as stream:
            yield stream
        return
    troubles: list[BaseException] = []
    try:
        with _stoppable(troubles), _opened(Path(output)) as file:
            try:
                yield cast(BinaryIO, _Watched(file, troubles))
            finally:
                # A codec that calls back into Python may swallow an exception, or lose its cause.
                if troubles:
                    raise troubles[0]
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None


class _Watched:
    """A file whose failures are noted, whoever meets them."""

    def __init__(self, file: BinaryIO, troubles: list[BaseException]) -> None:
        self._file, self._troubles = file, troubles

    def __getattr__(self, name: str) -> object:
        found = getattr(self._file, name)
        return partial(self._call, found) if name in ("write", "flush", "seek") else found

    def _call(self, method: Callable[..., object], *arguments: object) -> object:
        try:
            return method(*arguments)
        except OSError as error:
            self._troubles.append(error)
            raise


def _opened(path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
    real = Path(os.path.realpath(path))
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return whole_file(real)
    if not stat.S_ISREG(mode) or _OPEN_ALREADY.match(str(path)):
        return path.open("wb")
    if not os.access(real, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    return whole_file(real, stat.S_IMODE(mode))


@contextlib.contextmanager
def _stoppable(troubles: list[BaseException]) -> Iterator[None]:
    """Turns a signal to stop into an exception, so that the draft is removed."""

    def stop(number: int, _: object) -> None:
        troubles.append(
            KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
        )
        raise troubles[-1]

    with contextlib.ExitStack() as handlers:
        for number in _STOPS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                handlers.callback(signal.signal, number, signal.signal(number, stop))
        yield
