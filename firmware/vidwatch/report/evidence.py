"""The evidence on disk: a folder for each alarm, with JPEG stills and `evidence.json`."""

import io
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from PIL import Image
from pydantic import BaseModel, Field, ValidationError

from vidwatch.events import Origin
from vidwatch.files import write_whole
from vidwatch.report.incidents import Incident, Rgb
from vidwatch.report.records import StoredEvent

FOLDER = "evidence"
INDEX = "evidence.json"
BLOCK_BYTES = 4096  # what a file takes on the card is a multiple of this
JPEG_QUALITY = 85


class StoredStill(BaseModel):
    input: str
    moment: Literal["before", "during", "after"]
    offset_s: float  # from the start of the fault
    file: str = Field(pattern=r"^[a-z]+-[0-9]+\.jpg$")


class Reading(BaseModel):
    offset_s: int
    psnr_db: float | None
    vqm: float | None
    faulty: bool | None  # None if the second was not monitored


class Evidence(BaseModel):
    version: Literal[1] = 1
    stills: list[StoredStill]
    measurements: list[Reading]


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
        self._sizes: dict[Path, int] | None = None  # oldest first

    def save(self, incident: Incident, max_bytes: int) -> None:
        alarm = incident.alarm
        folder = folder_for(self._state_dir, alarm.subject, alarm.type, alarm.origin, alarm.since)
        sizes = self._known_sizes()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            _write(folder, incident)
        finally:
            sizes[folder] = _size(folder)
            self.trim(max_bytes)

    def trim(self, max_bytes: int) -> None:
        sizes = self._known_sizes()
        total = sum(sizes.values())
        while total > max_bytes:
            oldest = next(iter(sizes))
            shutil.rmtree(oldest, ignore_errors=True)
            total -= sizes.pop(oldest)

    def _known_sizes(self) -> dict[Path, int]:
        if self._sizes is None:
            folders = sorted((self._state_dir / FOLDER).glob("*Z-*/"))
            self._sizes = {folder: _size(folder) for folder in folders}
        return self._sizes


def _write(folder: Path, incident: Incident) -> None:
    stills = []
    for (name, moment), still in incident.stills.items():
        path = folder / f"{moment}-{incident.inputs.index(name) + 1}.jpg"
        if not path.exists():
            write_whole(path, _jpeg(still.rgb))
        offset_s = round(still.time_s - incident.start_s, 2)
        stills.append(StoredStill(input=name, moment=moment, offset_s=offset_s, file=path.name))
    readings = [
        Reading(
            offset_s=second.time_s - round(incident.alarm.since.timestamp()),
            psnr_db=second.psnr_db,
            vqm=second.vqm,
            faulty=(second.errored or second.unavailable) if second.monitored else None,
        )
        for second in incident.seconds
    ]
    evidence = Evidence(stills=stills, measurements=readings)
    write_whole(folder / INDEX, evidence.model_dump_json().encode())


def _jpeg(rgb: Rgb) -> bytes:
    encoded = io.BytesIO()
    Image.fromarray(rgb).save(encoded, "JPEG", quality=JPEG_QUALITY)
    return encoded.getvalue()


def _size(folder: Path) -> int:
    blocks = sum(-(-file.stat().st_size // BLOCK_BYTES) for file in folder.glob("*"))
    return (blocks + 1) * BLOCK_BYTES
