"""The evidence on disk: a folder for each alarm, with `evidence.json` as its index."""

import os
import shutil
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from pydantic import BaseModel, Field, ValidationError

from vidwatch.events import Origin
from vidwatch.files import write_whole
from vidwatch.report.records import StoredEvent

FOLDER = "evidence"
INDEX, WORST, CLIP, PACKETS = "evidence.json", "worst.jpg", "received.mp4", "transport.ts"
BULKY = PACKETS, CLIP  # they have at most half of the quota, and the oldest go first
BLOCK_BYTES = 4096  # what a file takes on the card is a multiple of this

Moment = Literal["before", "during", "after"]


class StoredStill(BaseModel):
    input: str
    moment: Moment
    offset_s: float  # from the start of the fault
    file: str = Field(pattern=r"^[a-z]+-[0-9]+\.jpg$")


class WorstFrame(BaseModel):
    offset_s: float
    is_full_size: bool  # else the fault was over before it was known, and only a small one was kept
    is_outlined: bool


class Reading(BaseModel):
    offset_s: int
    psnr_db: float | None
    vqm: float | None
    faulty: bool | None  # None if the second was not monitored


class Evidence(BaseModel):
    version: Literal[1] = 1
    stills: list[StoredStill]
    measurements: list[Reading]
    # The first release has none of these, and passes over them.
    worst: WorstFrame | None = None
    beside: str | None = None  # the input that was sent, or a pair's other leg
    lacks: list[str] = []  # why a part is missing, in words


def folder_for(state_dir: Path, subject: str, kind: str, origin: str, start: datetime) -> Path:
    stamp = start.astimezone(UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
    return state_dir / FOLDER / f"{stamp}Z-{quote(subject, safe='')[:150]}-{kind}-{origin}"


def folder_of(state_dir: Path, event: StoredEvent) -> Path | None:
    """It is named for the origin that the event had at first, which hindsight may have settled."""
    for origin in dict.fromkeys([event.origin, *Origin]):
        folder = folder_for(state_dir, event.subject, event.type, origin, event.start)
        if os.path.lexists(folder / INDEX):
            return folder
    return None


def read_evidence(folder: Path) -> Evidence | None:
    """None if there is none, or none that this release can read."""
    try:
        return Evidence.model_validate_json((folder / INDEX).read_bytes())
    except (OSError, ValidationError):
        return None


class EvidenceWriter:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._sizes: dict[Path, tuple[int, int]] | None = None  # in all and bulky; oldest first

    def save(self, folder: Path, files: Mapping[str, bytes], max_bytes: int) -> None:
        """Add to a folder, in the order given. Room is made first."""
        room = max_bytes // 2
        fitting = {name: data for name, data in files.items() if name not in BULKY}
        for name in reversed(BULKY):
            if name in files and len(files[name]) <= room:
                fitting, room = {name: files[name], **fitting}, room - len(files[name])
        sizes = self._known_sizes()
        self.trim(max_bytes - sum(map(_on_card, map(len, fitting.values()))), but=folder)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, data in fitting.items():
                write_whole(folder / name, data)
        finally:
            sizes[folder] = _sizes(folder)
            self.trim(max_bytes)

    def trim(self, max_bytes: int, but: Path | None = None) -> None:
        sizes = self._known_sizes()
        total, bulk = (sum(size[n] for size in sizes.values()) for n in (0, 1))
        while total > max_bytes:
            strips = bulk > max_bytes // 2
            fit = (each for each, size in sizes.items() if each != but and size[strips])
            if (oldest := next(fit, None)) is None:
                return
            total, bulk = total - sizes[oldest][0], bulk - sizes[oldest][1]
            if strips:
                for name in BULKY:
                    (oldest / name).unlink(missing_ok=True)
                sizes[oldest] = _sizes(oldest)
                total += sizes[oldest][0]
            else:
                shutil.rmtree(oldest, ignore_errors=True)
                del sizes[oldest]

    def _known_sizes(self) -> dict[Path, tuple[int, int]]:
        if self._sizes is None:
            folders = sorted((self._state_dir / FOLDER).glob("*Z-*/"))
            self._sizes = {folder: _sizes(folder) for folder in folders}
        return self._sizes


def _sizes(folder: Path) -> tuple[int, int]:
    files = {file.name: _on_card(file.stat().st_size) for file in folder.glob("*")}
    return sum(files.values()) + BLOCK_BYTES, sum(files.get(name, 0) for name in BULKY)


def _on_card(size: int) -> int:
    return -(-size // BLOCK_BYTES) * BLOCK_BYTES
