"""The folder that holds a box's keys, history and control socket."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from vidwatch.errors import InputError, VidwatchError


def make_state_dir(state_dir: Path) -> None:
    try:
        state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"state_dir {state_dir} is not a folder") from None
    except OSError as error:
        raise VidwatchError(f"cannot make state_dir {state_dir}: {error.strerror}") from None


@contextlib.contextmanager
def claimed(state_dir: Path) -> Iterator[None]:
    """Lock the folder itself: that writes nothing, and ends with the process however it ends."""
    make_state_dir(state_dir)
    try:
        folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise VidwatchError(f"cannot open state_dir {state_dir}: {error.strerror}") from None
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise VidwatchError(f"a box is already running with state_dir {state_dir}") from None
        yield
    finally:
        os.close(folder)
