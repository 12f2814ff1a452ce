"""Acknowledgements, latches and shelves on disk."""

from pathlib import Path

from pydantic import ValidationError

from vidwatch.alarms.handling import Handling
from vidwatch.files import keep_aside, write_whole

FILE_NAME = "handling.json"


def load_handling(state_dir: Path) -> tuple[Handling, str | None]:
    """What was saved, or else nothing and the reason. A box starts in either case."""
    path = state_dir / FILE_NAME
    lost = "acknowledgements, latches and shelves were not restored"
    try:
        try:
            return Handling.model_validate_json(path.read_bytes()), None
        except ValidationError:
            aside = keep_aside(path)
            return Handling(), f"{lost}: damaged or from a newer release, and kept as {aside}"
    except FileNotFoundError:
        return Handling(), None
    except OSError as error:
        return Handling(), f"{lost}: {path}: {error.strerror}"


def save_handling(state_dir: Path, handling: Handling) -> None:
    write_whole(state_dir / FILE_NAME, handling.model_dump_json(indent=1).encode())
