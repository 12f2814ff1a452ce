"""NUT's numbers, checksums and packets, and the headers that say how its frames are coded.

The names of the fields are those of the NUT specification, version 3.
"""

import zlib
from typing import NamedTuple

from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.uncoded.places import Unusual

FIRST_PACKET = len(b"nut/multimedia container\0")
MAIN, STREAM = b"NM\x7a\x56\x1f\x5f\x04\xad", b"NS\x11\x40\x5b\xf2\xf9\xdb"
SYNCPOINT, INDEX = b"NK\xe4\xad\xee\xca\x45\x69", b"NX\xdd\x67\x2f\x23\xe6\x4e"
INFO = b"NI\xab\x68\xb5\x96\xba\x78"
STARTCODE, CHECKSUM = 8, 4  # bytes
STARTS_A_PACKET = ord("N")  # and so is no frame's code
HEAD = 64  # bytes, which hold a syncpoint and the frame header after it
SMALL = 4096  # a larger packet's header has a checksum, and a larger frame has no elided bytes
LARGEST_PACKET = 1 << 24
MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Fields:
    """Reads numbers from `data`, beginning at `at`."""

    __slots__ = ("at", "data")

    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data, self.at = data, at

    def number(self) -> int:
        number = 0
        for byte in self.data[self.at : self.at + 10]:  # enough for 64 bits
            self.at += 1
            if byte < 128:
                return number + byte
            number = (number + byte - 128) << 7
        raise Unusual

    def signed(self) -> int:
        number = self.number()
        return (number + 1) // 2 if number % 2 else -number // 2

    def skip_string(self) -> int:
        """Returns its length."""
        length = self.number()
        self.at += length
        return length

    def check(self, start: int) -> None:
        """Reads the checksum of all from `start` on. It is zlib's CRC with the bits mirrored."""
        self.at += CHECKSUM
        covered = self.data[start : self.at].translate(MIRRORED)
        if self.at > len(self.data) or zlib.crc32(covered, 0xFFFFFFFF) != 0xFFFFFFFF:
            raise Unusual


class FrameCode(NamedTuple):
    """What a frame's first byte stands for."""

    flags: int
    stream: int
    pts_delta: int
    size_mul: int
    size_lsb: int
    reserved_count: int
    header_idx: int


class NutTrack(NamedTuple):
    time_base: tuple[int, int]
    msb_pts_shift: int
    max_pts_distance: int


class Headers:
    """`end` is the offset just after them."""

    def __init__(self, stream: ByteStream) -> None:
        main, self.end = packet(stream, FIRST_PACKET, MAIN)
        version, count, self.max_distance = main.number(), main.number(), main.number()
        self.time_bases = [(main.number(), main.number()) for _ in range(main.number())]
        if version != 3 or not self.time_bases or not all(map(all, self.time_bases)):
            raise Unusual
        self.codes = _frame_codes(main)
        self.elided = [0]  # how many bytes a frame leaves out, by its header_idx
        if main.at < len(main.data):
            self.elided += [main.skip_string() for _ in range(main.number())]
        self.tracks = [self._track(stream, index) for index in range(count)]

    def _track(self, stream: ByteStream, index: int) -> NutTrack:
        fields, self.end = packet(stream, self.end, STREAM)
        stream_id, _class, _fourcc = fields.number(), fields.number(), fields.skip_string()
        time_base_id, shift = fields.number(), fields.number()
        if stream_id != index or time_base_id >= len(self.time_bases) or shift >= 16:
            raise Unusual
        return NutTrack(self.time_bases[time_base_id], shift, fields.number())


def packet(stream: ByteStream, at: int, *startcodes: bytes) -> tuple[Fields, int]:
    """The checked contents of the packet at this offset, and the offset after it."""
    header = Fields(stream.read_at(at, HEAD), STARTCODE)
    size = header.number()
    if not (header.data.startswith(startcodes) and CHECKSUM <= size <= LARGEST_PACKET):
        raise Unusual
    if size > SMALL:
        header.check(0)
    contents = stream.read_at(at + header.at, size)
    Fields(contents, size - CHECKSUM).check(0)
    return Fields(contents[:-CHECKSUM]), at + header.at + size


def _frame_codes(main: Fields) -> list[FrameCode]:
    """They come in runs. A field that a run leaves out has a default, or the last run's value."""
    codes: list[FrameCode] = []
    pts_delta, size_mul, stream, header_idx = 0, 1, 0, 0
    while len(codes) < 255:
        flags, given = main.number(), main.number()
        pts_delta = main.signed() if given > 0 else pts_delta
        size_mul = main.number() if given > 1 else size_mul
        stream = main.number() if given > 2 else stream
        size_lsb = main.number() if given > 3 else 0
        reserved_count = main.number() if given > 4 else 0
        count = main.number() if given > 5 else size_mul - size_lsb
        _match_time_delta, *more = [main.number() for _ in range(given - 6)] or [0]
        header_idx = more[0] if more else header_idx
        if not 0 < count <= 255 - len(codes):
            raise Unusual
        codes += [
            FrameCode(flags, stream, pts_delta, size_mul, lsb, reserved_count, header_idx)
            for lsb in range(size_lsb, size_lsb + count)
        ]
    codes.insert(STARTS_A_PACKET, codes[0]._replace(flags=-1))  # all flags, so also "invalid"
    return codes
