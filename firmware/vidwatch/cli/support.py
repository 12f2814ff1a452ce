"""`vidwatch support`: one file with what a maintainer needs, and no secret.

A box that needs help may be broken in any way, so a part that cannot be had is named and left out.
"""

import argparse
import gzip
import io
import json
import platform
import subprocess
import sys
import tarfile
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

from vidwatch.cli.devices import plugged_in
from vidwatch.cli.options import add_config_option
from vidwatch.cli.output_file import STANDARD, output_file, refuse_overwriting
from vidwatch.cli.stored import flush
from vidwatch.config.box import BoxSettings
from vidwatch.config.document import read_text
from vidwatch.config.loader import load
from vidwatch.config.location import DEFAULT_STATE_DIR, find_state_dir
from vidwatch.config.own_files import own_files
from vidwatch.daemon.control.client import ask
from vidwatch.errors import InputError, VidwatchError, lines_of, reason
from vidwatch.events import Severity
from vidwatch.flight.recording import FILE_NAME
from vidwatch.identity import checksum, release
from vidwatch.report.evidence import INDEX, folder_of
from vidwatch.report.hardware import read_hardware
from vidwatch.report.history import EventFilter, History
from vidwatch.tools.censor import Censor

FOLDER = "vidwatch-support"
EVENTS, RECORDINGS, LOG_LINES = 500, 20, 5000
LOG_BYTES, PICTURE_BYTES = 2_000_000, 50_000_000
PICTURES = ".jpg", ".mp4", ".ts"
JOURNAL = "journalctl", "--unit=vidwatch", f"--lines={LOG_LINES}", "--no-pager", "--utc", "--quiet"


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(f"{FOLDER}.tgz"),
        metavar="FILE.tgz",
        help=f"default: {FOLDER}.tgz",
    )
    parser.add_argument("--pictures", action="store_true", help="add the alarms' stills and clips")
    parser.add_argument(
        "--log", type=Path, metavar="FILE", help="the log, if systemd does not keep it"
    )


def run(args: argparse.Namespace) -> int:
    text, lacks = read_text(args.config, strict=False), list[str]()
    settings, state_dir = _settings(args.config, lacks)
    kept = own_files(args.config, settings) if settings else [args.config]
    refuse_overwriting(args.output, [*kept, *filter(None, [args.log])])
    censor, history = Censor(text, settings, state_dir), History(state_dir)
    flush(state_dir)
    parts: dict[str, Callable[[], object]] = {
        "version.json": lambda: _versions(settings),
        **({"box.json": lambda: _described(settings)} if settings else {}),
        "log.txt": lambda: _log(args.log),
        "devices.json": lambda: [asdict(each) for each in plugged_in()],
        "status.json": lambda: ask(state_dir, "status"),
        "events.json": lambda: [each.json() for each in history.events(last=EVENTS)],
    }
    with output_file(args.output) as file, tarfile.open(fileobj=file, mode="w|gz") as bundle:
        for name, make in parts.items():
            try:
                part = censor.values(make())
            except (VidwatchError, OSError, subprocess.SubprocessError) as error:
                lacks.append(f"{name}: {reason(error)}")
            else:
                _add(bundle, name, part if isinstance(part, str) else json.dumps(part, indent=1))
        for name, content in _evidence(history, state_dir, censor, args.pictures, lacks):
            _add(bundle, name, content)
        lacks = [censor.text(each) for each in lacks]
        _add(bundle, "left-out.txt", "".join(f"{each}\n" for each in lacks))
    for lack in lacks:
        print("Left out:", *lines_of(VidwatchError(lack)), file=sys.stderr)
    if str(args.output) != STANDARD:
        pictures = "It has pictures" if args.pictures else "It has no pictures"
        print(f"Wrote {args.output}. {pictures}, and no password or key.", file=sys.stderr)
    return 0


def _settings(file: Path, lacks: list[str]) -> tuple[BoxSettings | None, Path]:
    try:
        return (settings := load(file)), settings.state_dir
    except InputError as error:
        # Its text is not sent, since in a broken file nothing tells which words are secret.
        lacks += (f"box.json: {line}" for line in lines_of(error))
    try:
        return None, find_state_dir(file)
    except InputError:
        return None, DEFAULT_STATE_DIR


def _versions(settings: BoxSettings | None) -> dict[str, object]:
    return {
        "vidwatch": release(),
        "config_checksum": checksum(settings) if settings else None,
        "python": platform.python_version(),
        "system": platform.platform(),
        "hardware": asdict(read_hardware()),
        "packages": {each.name: each.version for each in metadata.distributions()},
    }


def _described(settings: BoxSettings) -> object:
    meant = settings.model_dump(mode="json", by_alias=True, exclude_unset=True)
    for name, source in settings.inputs.items():
        meant["inputs"][name] |= {"stream": str(source.url)} if source.url else {}
    return meant


def _log(file: Path | None) -> str:
    if file:
        with file.open("rb") as log:
            log.seek(max(0, file.stat().st_size - LOG_BYTES))
            return log.read(LOG_BYTES).decode(errors="replace")
    try:
        lines = subprocess.run(JOURNAL, capture_output=True, timeout=30, check=False).stdout
    except FileNotFoundError:
        lines = b""
    if not lines:
        raise VidwatchError("systemd has no log of it that this user may read; try sudo, or --log")
    return lines[-LOG_BYTES:].decode(errors="replace")


def _evidence(
    history: History, state_dir: Path, censor: Censor, with_pictures: bool, lacks: list[str]
) -> Iterator[tuple[str, bytes]]:
    """Of the newest alarms, each under its ID."""
    try:
        alarms = history.events(EventFilter(severity=Severity.ALARM), RECORDINGS)
    except VidwatchError:
        return  # which events.json has said
    room = PICTURE_BYTES
    for event in reversed(alarms):
        folder = folder_of(state_dir, event)
        for file in sorted(folder.iterdir()) if folder else ():
            name = f"alarms/{event.id}/{file.name}"
            try:
                if file.name == FILE_NAME:
                    heading, _, rows = gzip.decompress(file.read_bytes()).partition(b"\n")
                    told = json.dumps(censor.values(json.loads(heading), only="detail")).encode()
                    yield name, gzip.compress(told + b"\n" + rows)
                elif file.name == INDEX:
                    yield name, file.read_bytes()
                elif with_pictures and file.suffix in PICTURES:
                    if (room := room - file.stat().st_size) < 0:
                        raise ValueError(f"past {PICTURE_BYTES // 10**6} MB of pictures")
                    yield name, file.read_bytes()
            except (OSError, EOFError, ValueError, zlib.error) as error:
                lacks.append(f"{name}: {reason(error)}")


def _add(bundle: tarfile.TarFile, name: str, content: str | bytes) -> None:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    entry = tarfile.TarInfo(f"{FOLDER}/{name}")
    entry.size, entry.mtime = len(data), int(time.time())
    bundle.addfile(entry, io.BytesIO(data))
