"""YUV4MPEG2: a line of text, then raw planes. Needs no codec library."""

import itertools
import re
from collections.abc import Generator
from fractions import Fraction

from vidwatch.errors import InputError
from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch_drivers.video.planes import Subsampling, chroma_shape, sample_type
from vidwatch_drivers.video.rates import tidy_rate
from vidwatch_drivers.video.stream import PICTURES, ByteStream

MAGIC = b"YUV4MPEG2"
FRAME_MARK = b"FRAME\n"
MAX_LINE = 1024
LAYOUTS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4), "mono": None}
SCANS = {"p": Scan.PROGRESSIVE, "t": Scan.TOP_FIRST, "b": Scan.BOTTOM_FIRST}


def header(format: VideoFormat, subsampling: Subsampling | None) -> bytes:
    layout = next(name for name, known in LAYOUTS.items() if known == subsampling)
    if format.depth > 8:
        layout += f"p{format.depth}" if subsampling else str(format.depth)
    elif layout == "420":
        layout = "420mpeg2"
    scan = next(letter for letter, known in SCANS.items() if known is format.scan)
    return MAGIC + (
        f" W{format.width} H{format.height} F{format.rate.numerator}:{format.rate.denominator}"
        f" I{scan} A0:0 C{layout} XCOLORRANGE={'FULL' if format.full_range else 'LIMITED'}\n"
    ).encode("ascii")


class Y4mReader:
    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        line = self._rest_of_line(b"")
        self._take_header(line)
        self.frame_count: int | None = None
        if stream.size is not None:
            self.frame_count, rest = divmod(stream.size - len(line), len(FRAME_MARK) + self._bytes)
            # Frames with parameters, or a second header, also leave a rest: those are read to see.
            if stream.read_at(stream.size - rest, len(FRAME_MARK)) == FRAME_MARK:
                raise InputError(f"is cut off in the middle of frame {self.frame_count}")

    def frames(self) -> Generator[Frame, None, None]:
        time_s = 0.0
        for number in itertools.count():
            if not self._find_frame(number):
                return
            data = PICTURES.take((self._bytes,))
            if self._stream.fill(data.data) < self._bytes:
                raise InputError(f"is cut off in the middle of frame {number}")
            format, samples = self._format, data.view(sample_type(self._format.depth))
            area = format.height * format.width
            cb = cr = None
            if self._chroma:
                rows, columns = self._chroma
                cb, cr = samples[area : area + 2 * rows * columns].reshape(2, rows, columns)
            yield Frame(format, samples[:area].reshape(format.height, -1), cb, cr, number, time_s)
            time_s += 1 / format.fps

    def _find_frame(self, number: int) -> bool:
        while mark := self._stream.read_exactly(len(FRAME_MARK)):
            if not (FRAME_MARK.startswith(mark[:5]) or MAGIC.startswith(mark)):
                raise InputError(f"is damaged: frame {number} is not where it should be")
            line = self._rest_of_line(mark)
            if not line.startswith(MAGIC):
                return True
            self._take_header(line)  # files joined end to end, or a pipe's next writer
        return False

    def _rest_of_line(self, line: bytes) -> bytes:
        while not line.endswith(b"\n"):
            byte = self._stream.read_exactly(1)
            if not byte or len(line) > MAX_LINE:
                raise InputError("is cut off or damaged: a Y4M header does not end")
            line += byte
        return line

    def _take_header(self, line: bytes) -> None:
        words = line.decode("ascii", "replace").split()[1:]
        tags = {word[0]: word[1:] for word in words}
        layout = re.fullmatch(
            r"(420|422|444|411|mono)(?:jpeg|mpeg2|paldv|(alpha)|p?(\d\d?))?", tags.get("C", "420")
        )
        if not layout:
            raise InputError(f"has the unknown Y4M colour layout {tags['C'][:20]!r}")
        try:
            width, height = int(tags["W"]), int(tags["H"])
            frames, seconds = map(int, tags.get("F", "0:0").split(":"))
        except (KeyError, ValueError):
            raise InputError("is damaged: its Y4M header gives no valid size and rate") from None
        self._format = VideoFormat(
            width,
            height,
            tidy_rate(Fraction(frames, seconds)) if seconds else Fraction(25),  # 0:0 is "unknown"
            depth=int(layout[3] or 8),
            full_range="XCOLORRANGE=FULL" in words,
            scan=SCANS.get(tags.get("I", "p"), Scan.PROGRESSIVE),
        )
        subsampling = LAYOUTS[layout[1]]
        self._chroma = chroma_shape((height, width), subsampling) if subsampling else None
        samples = width * height * (2 if layout[2] else 1)
        samples += 2 * self._chroma[0] * self._chroma[1] if self._chroma else 0
        self._bytes = samples * sample_type(self._format.depth).itemsize
