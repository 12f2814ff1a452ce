"""Moves a file that cannot be read out of the way, without destroying it."""

from datetime import UTC, datetime
from pathlib import Path

KEPT_ASIDE = 3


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
