"""Finding that a file is shorter than it says, before any work is done on it.

FFmpeg reads such a file to its end without a word, and a result for half a programme would pass
for the whole. Transport streams state no length: any excerpt of one is a valid stream.
"""

import functools
import logging
from collections.abc import Iterator

from vidwatch.errors import InputError
from vidwatch_drivers.transport.packets import LOCK_AFTER, PACKET, STRIDES, find_sync
from vidwatch_drivers.video.stream import ByteStream

ENOUGH_TO_LOCK = (LOCK_AFTER + 1) * max(STRIDES)
MATROSKA, MATROSKA_SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
NUT, NUT_INDEX = b"nut/multimedia container", b"NX\xdd\x67\x2f\x23\xe6\x4e"
MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"skip", b"styp", b"sidx")

log = logging.getLogger(__name__)


def check_whole(stream: ByteStream) -> None:
    if stream.size is None:
        return
    head = stream.read_at(0, ENOUGH_TO_LOCK)
    promised = 0
    if head[4:8] in MP4_BOXES:
        promised = max((end for _, end in mp4_boxes(stream)), default=0)
    elif head.startswith(b"RIFF"):
        promised = _riff_length(stream)
    elif head.startswith(MATROSKA):
        promised = _matroska_length(head)
    elif head.startswith(NUT) and not _ends_with_nut_index(stream, stream.size):
        raise InputError("is cut off: the index that ends a NUT file is missing")
    elif find_sync(head) and _ends_inside_a_packet(stream, stream.size):
        _warn_once(stream.name)
    if promised > stream.size:
        raise InputError(f"is cut off: it has {stream.size:,} of at least {promised:,} bytes")


@functools.cache  # a looping file is opened again and again
def _warn_once(name: str) -> None:
    log.warning("%s: is cut off inside a packet; reading what there is", name)


def _ends_inside_a_packet(stream: ByteStream, size: int) -> bool:
    """It may begin inside one too. M2TS has 4 more bytes before each; parity comes after."""
    tail = stream.read_at(max(0, size - ENOUGH_TO_LOCK), ENOUGH_TO_LOCK)
    sync = find_sync(tail)
    return sync is not None and (len(tail) - sync[0]) % sync[1] not in (0, PACKET)


def mp4_boxes(stream: ByteStream) -> Iterator[tuple[bytes, int]]:
    """The type of each outermost box, and the offset at which it ends."""
    end = 0
    while (box := stream.read_at(end, 16))[4:8] in MP4_BOXES:
        size = int.from_bytes(box[:4])
        size = int.from_bytes(box[8:]) if size == 1 else size
        if not 8 <= size < 1 << 60:  # 0 means "to the end of the file"
            break
        end += size
        yield box[4:8], end


def _riff_length(stream: ByteStream) -> int:
    end = 0
    while (chunk := stream.read_at(end + end % 2, 8)).startswith(b"RIFF"):
        size = int.from_bytes(chunk[4:], "little")
        if size == 0xFFFFFFFF:  # it was written to a pipe
            break
        end += end % 2 + 8 + size
    return end


def _matroska_length(head: bytes) -> int:
    start = head.find(MATROSKA_SEGMENT) + len(MATROSKA_SEGMENT)
    if not len(MATROSKA_SEGMENT) <= start < len(head):
        return 0
    width = 9 - head[start].bit_length()  # an EBML number starts with its own length
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(head[start : start + width]) & unknown
    return 0 if size == unknown else start + width + size


def _ends_with_nut_index(stream: ByteStream, size: int) -> bool:
    length = int.from_bytes(stream.read_at(size - 12, 8))
    return length <= size and stream.read_at(size - length, len(NUT_INDEX)) == NUT_INDEX
