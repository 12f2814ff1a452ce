"""The pictures of a MOV or MP4 file, by the index that FFmpeg has read."""

import av

from vidwatch_drivers.video.cut_off import mp4_boxes
from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.uncoded.places import Places, Unusual


def places(stream: ByteStream, video: av.VideoStream) -> Places:
    if any(kind == b"moof" for kind, _ in mp4_boxes(stream)):
        raise Unusual  # FFmpeg may index a fragment only when it gets there
    for entry in video.index_entries:
        if entry.is_discard:
            raise Unusual
        yield entry.pos, entry.size, entry.timestamp
