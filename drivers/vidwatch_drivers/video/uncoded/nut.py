"""The pictures of a NUT file, from one frame header to the next. Its index gives no sizes."""

import av

from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.uncoded.nut_headers import (
    CHECKSUM,
    HEAD,
    INDEX,
    INFO,
    MAIN,
    SMALL,
    STARTCODE,
    STARTS_A_PACKET,
    STREAM,
    SYNCPOINT,
    Fields,
    Headers,
    packet,
)
from vidwatch_drivers.video.uncoded.places import Places, Unusual

KEY, CODED_PTS, STREAM_ID, SIZE_MSB, HAS_CHECKSUM = 1, 8, 16, 32, 64
HEADER_IDX, CODED = 1024, 4096
USUAL = KEY | CODED_PTS | STREAM_ID | SIZE_MSB | HAS_CHECKSUM | HEADER_IDX | CODED
LONGEST_DISTANCE = 1 << 16  # a greater max_distance counts as this


def places(stream: ByteStream, video: av.VideoStream) -> Places:
    headers, wanted = Headers(stream), video.index
    frames, at, synced_at = _Frames(headers), headers.end, -LONGEST_DISTANCE
    while head := stream.read_at(at, HEAD):
        fields = Fields(head)
        if head.startswith(SYNCPOINT):
            frames.read_syncpoint(fields)
            synced_at = at
        elif head[0] == STARTS_A_PACKET:
            _, at = packet(stream, at, MAIN, STREAM, INFO, INDEX)
            continue
        if at + fields.at > synced_at + frames.max_distance:
            raise Unusual
        track, flags, size, pts = frames.read_header(fields)
        at += fields.at + size
        if track == wanted:
            if not flags & KEY:
                raise Unusual  # FFmpeg could not seek back to it
            yield at - size, size, pts
    if at != stream.size:
        raise Unusual


class _Frames:
    """Keeps each track's last timestamp, from which the next is coded."""

    def __init__(self, headers: Headers) -> None:
        self._headers = headers
        self._last_pts = [0] * len(headers.tracks)
        self.max_distance = min(headers.max_distance, LONGEST_DISTANCE)

    def read_syncpoint(self, fields: Fields) -> None:
        fields.at = STARTCODE
        size, start, time_bases = fields.number(), fields.at, self._headers.time_bases
        ticks, time_base_id = divmod(fields.number(), len(time_bases))
        fields.at = start + size - CHECKSUM
        fields.check(start)
        seconds, parts = time_bases[time_base_id]
        for index, ((numerator, denominator), _, _) in enumerate(self._headers.tracks):
            self._last_pts[index] = ticks * seconds * denominator // (parts * numerator)

    def read_header(self, fields: Fields) -> tuple[int, int, int, int]:
        """The frame's track and flags, the number of its bytes in the file, and its timestamp."""
        headers, start = self._headers, fields.at
        if start >= len(fields.data):
            raise Unusual
        code = headers.codes[fields.data[start]]
        flags, track, pts_delta, size_mul, size, reserved_count, header_idx = code
        fields.at += 1
        if flags & CODED:
            flags ^= fields.number()
        if flags & STREAM_ID:
            track = fields.number()
        if flags & ~USUAL or reserved_count or track >= len(headers.tracks):
            raise Unusual
        _, shift, max_pts_distance = headers.tracks[track]
        last_pts = self._last_pts[track]
        pts = (
            _whole(fields.number(), shift, last_pts) if flags & CODED_PTS else last_pts + pts_delta
        )
        if flags & SIZE_MSB:
            size += size_mul * fields.number()
        if flags & HEADER_IDX:
            header_idx = fields.number()
        if flags & HAS_CHECKSUM:
            fields.check(start)
        elif size > 2 * self.max_distance or abs(pts - last_pts) > max_pts_distance:
            raise Unusual
        if header_idx >= len(headers.elided) or not headers.elided[header_idx] <= size < 1 << 31:
            raise Unusual
        self._last_pts[track] = pts
        return track, flags, size if size > SMALL else size - headers.elided[header_idx], pts


def _whole(coded_pts: int, shift: int, last_pts: int) -> int:
    """A small number gives only the low bits, of the timestamp that is nearest to the last."""
    span = 1 << shift
    if coded_pts >= span:
        return coded_pts - span
    lowest = last_pts - (span - 1) // 2
    return lowest + (coded_pts - lowest) % span
