"""The pictures of an AVI file, for as long as its chunks and its index agree."""

import re
import struct

import av

from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.uncoded.places import Places, Unusual

CHUNK = struct.Struct("<4sI")  # its name and size
LISTS = (b"RIFF", b"LIST")  # these hold a type of four letters, and then more chunks
OTHERS = re.compile(rb"\d\d(wb|d[bc]|tx)|ix\d\d|idx1|JUNK")


def places(stream: ByteStream, video: av.VideoStream) -> Places:
    if not len(video.index_entries):
        raise Unusual
    names = b"%02ddc" % video.index, b"%02ddb" % video.index
    entries, at, tick = iter(video.index_entries), video.index_entries[0].pos, 0
    while len(header := stream.read_at(at, CHUNK.size)) == CHUNK.size:
        name, size = CHUNK.unpack(header)
        if name in names:
            if size:  # an empty one only lets time pass
                entry = next(entries, None)
                if entry is None or (entry.pos, entry.timestamp) != (at, tick):
                    raise Unusual
                yield at + CHUNK.size, size, tick
            tick += 1
        elif name in LISTS:
            size = 4
        elif not OTHERS.fullmatch(name):
            raise Unusual
        at += CHUNK.size + size + size % 2
    if at != stream.size or next(entries, None):
        raise Unusual
