"""Saving files so that a power cut loses nothing, and setting aside those that cannot be read."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

KEPT_ASIDE = 3


@contextlib.contextmanager
def whole_file(path: Path, mode: int | None = None, *, replace: bool = True) -> Iterator[BinaryIO]:
    """A draft that takes the name `path` only once it is complete and on the disk.

    With no `mode` the umask applies. With no `replace`, a name in use raises FileExistsError.
    """
    draft = path.with_name(f"{path.name[:50]}.{secrets.token_hex(4)}.partial")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        with os.fdopen(os.open(draft, flags, 0o666 if mode is None else mode), "wb") as file:
            if mode is not None:
                with contextlib.suppress(PermissionError):  # FAT has no modes
                    os.fchmod(file.fileno(), mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            draft.replace(path)
        else:
            _name_if_free(draft, path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    with contextlib.suppress(PermissionError):  # a folder may take files, yet not be read
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_whole(path: Path, content: bytes, mode: int = 0o644) -> None:
    with whole_file(path, mode) as file:
        file.write(content)


def _name_if_free(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)  # unlike a rename, it lets the first of two rivals win
    except PermissionError:  # FAT has no links
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        draft.rename(path)


def keep_aside(path: Path, companions: tuple[str, ...] = ()) -> Path:
    """Rename an unreadable file, and those named like it plus each of `companions`.

    A failing card can damage one file after another, so the first and the latest few are kept.
    """
    earlier = sorted(path.parent.glob(f"{path.stem}.unreadable-*{path.suffix}"))
    for old in earlier[1 : len(earlier) - KEPT_ASIDE + 2]:
        for ending in ("", *companions):
            Path(f"{old}{ending}").unlink(missing_ok=True)
    aside = path.with_stem(f"{path.stem}.unreadable-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}")
    for ending in (*companions, ""):
        if Path(f"{path}{ending}").exists():
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return aside
