"""Saving files so that a power cut loses nothing, and setting aside those that cannot be read."""

import os
import tempfile
from datetime import UTC, datetime
from pathlib import Path

KEPT_ASIDE = 3


def write_whole(path: Path, content: bytes, mode: int = 0o644) -> None:
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            os.fchmod(descriptor, mode)
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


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
