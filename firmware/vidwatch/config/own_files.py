"""The files that a box reads or keeps, and that no output may take the place of."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from vidwatch.config.box import BoxSettings
from vidwatch.config.document import KeyPath
from vidwatch.config.location import DEFAULT_FILE

_STATE_FILES = ("box.key", "handling.json", "control.sock", "history.sqlite3")
_DATABASE_LOG = re.compile(r"-(wal|shm)$")


def own_files(file: Path, settings: BoxSettings) -> list[Path]:
    read = [path for source in settings.inputs.values() for path in (source.file, source.edid)]
    read += [pair.table for pair in settings.pairs.values()]
    return [file, *filter(None, read), *(settings.state_dir / name for name in _STATE_FILES)]


def why_kept(output: Path, inputs: Iterable[Path]) -> str | None:
    """Why `output` must not be written, by whatever link or spelling it is named.

    Any box's files are known by their names, since a command may not be told which box is near.
    """
    if os.path.exists(output) and not os.path.isfile(output):  # noqa: PTH110, PTH113 - never raise
        return None  # a pipe or a device holds nothing
    real = Path(os.path.realpath(output))
    if _DATABASE_LOG.sub("", real.name) in _STATE_FILES:
        return "is part of a box's state"
    if os.path.lexists(real.parent / "evidence.json"):
        return "is in a box's evidence"
    is_yaml = real.suffix in (".yaml", ".yml") and os.path.lexists(real)
    if is_yaml or _is_same(real, DEFAULT_FILE):
        return "is a box's file"
    return "is also an input" if any(_is_same(real, path) for path in inputs) else None


def overwriting_outputs(file: Path, settings: BoxSettings) -> Iterator[tuple[KeyPath, str]]:
    """A pair records to a file, and moves what was there to NAME.1."""
    taken = own_files(file, settings)
    for name, pair in settings.pairs.items():
        if pair.output and (path := pair.output.file):
            for each in (path, Path(f"{path}.1")):
                if why := why_kept(each, taken):
                    yield ("pairs", name, "output", "file"), f"{each} {why}; name another file"
                    break


def _is_same(real: Path, other: Path) -> bool:
    try:
        return real.samefile(other)
    except OSError:
        return str(real) == os.path.realpath(other)
