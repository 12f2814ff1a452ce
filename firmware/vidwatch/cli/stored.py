"""What `events` and `report` have in common: a history that is up to date, and names in it."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from vidwatch.daemon.control.client import ask
from vidwatch.errors import InputError, VidwatchError

if TYPE_CHECKING:
    from vidwatch.config.box import BoxSettings


def flush(state_dir: Path) -> bool:
    """Have a running box write the batch that it holds. False if no box does so."""
    try:
        ask(state_dir, "flush")
    except VidwatchError:
        return False
    return True


def stored_under(name: str, settings: "BoxSettings") -> list[str]:
    """An input's faults are raised on the links that it ends, and on the legs that it carries."""
    from vidwatch.config.pairs import pair_subjects

    if name not in settings.inputs:
        return [name]
    links = [key for key, link in settings.links.items() if str(link.downstream) == name]
    legs = [
        leg
        for key, pair in settings.pairs.items()
        for leg, carrier in zip(pair_subjects(key), (pair.a, pair.b), strict=False)
        if carrier == name
    ]
    return [name, *links, *legs]


def refuse_unknown(name: str, names: Collection[str]) -> None:
    if name not in names:
        raise InputError(f"this box has nothing named {name!r}; it has {', '.join(sorted(names))}")
