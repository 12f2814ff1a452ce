"""A recording as a file: gzipped lines of JSON, a heading and then one line for each row.

A row's line is `[judged_s, captured_s, fields]`, with only the fields that differ from the row
before. `fields` is null where the signal ended. `{"format": ...}` comes before the first row of a
video format, and `{"skip": true}` stands for the middle of a long fault.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from vidwatch.box.reels import Judged
from vidwatch.errors import InputError, reason
from vidwatch.flight.heading import Heading, JudgeName
from vidwatch.flight.plain import changed, changes, plain, rebuilt
from vidwatch.frame import VideoFormat

FILE_NAME = "recording.jsonl.gz"
VERSION = 1
MOST_BYTES = 40_000_000  # unpacked; several times the longest that a box makes

Take = list[tuple[float, Judged]]  # unbroken rows, each with the time at which it was judged
Pause = Callable[[], None]  # called between small pieces of work, to let the frames go first


@dataclass(frozen=True, slots=True)
class FlightRecording:
    heading: Heading
    takes: Sequence[Take] = ()

    def encode(self, pause: Pause = lambda: None) -> bytes:
        packer, parts = zlib.compressobj(wbits=31), []  # as gzip
        for line in self._lines():
            parts.append(packer.compress(json.dumps(line, separators=(",", ":")).encode() + b"\n"))
            pause()
        return b"".join(parts) + packer.flush()

    def _lines(self) -> Iterator[object]:
        yield self.heading.model_dump(mode="json", by_alias=True)
        before, format = None, None
        for count, take in enumerate(self.takes):
            if count:
                yield {"skip": True}
            for judged_s, judged in take:
                if judged.format not in (None, format):
                    yield {"format": plain(format := judged.format)}
                fields = plain(judged.row)
                yield [round(judged_s, 4), round(judged.time_s, 4), changes(before, fields)]
                before = fields


def read_recording(path: Path, pause: Pause = lambda: None) -> FlightRecording:
    try:
        with gzip.open(path) as file:
            text = file.read(MOST_BYTES + 1)
        if len(text) > MOST_BYTES:
            raise InputError(f"{path} unpacks to more than {MOST_BYTES // 10**6} MB")
        first, *lines = text.splitlines()
        if (version := json.loads(first)["version"]) != VERSION:
            raise InputError(f"{path} is in format {version!r}; this release reads {VERSION}")
        heading = Heading.model_validate_json(first)
        return FlightRecording(heading, _takes(heading.judge, lines, pause) if lines else ())
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at {where}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error, RecursionError, *_MISFITS):
        raise InputError(f"{path} is damaged, or is not a recording") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


_MISFITS = ValueError, TypeError, LookupError, ArithmeticError


def _takes(judge: JudgeName | None, lines: list[bytes], pause: Pause) -> list[Take]:
    from vidwatch.flight.playbacks import PLAYBACKS  # the judges are slow to import

    if judge is None:
        raise ValueError("rows for no judge")
    takes: list[Take] = [[]]
    fields: Any = None
    format = None
    for line in lines:
        match json.loads(line):
            case [judged_s, time_s, news]:
                fields = changed(fields, news)
                row = None if fields is None else rebuilt(PLAYBACKS[judge].row_type, fields)
                if not abs(judged_s) + abs(time_s) < 1e11:
                    raise ValueError("not a time")
                takes[-1].append((float(judged_s), Judged(float(time_s), row, format)))
            case {"format": described}:
                format = rebuilt(VideoFormat, described)
            case {"skip": True}:
                takes.append([])
        pause()
    return [take for take in takes if take]
