"""A transport stream's video track: from PES packets to decoded pictures."""

import re
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import cast

import av

from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.pes import LARGEST, TIMESTAMP_HZ, Pes
from vidwatch_drivers.video.decoder import Coded, Decoded, PictureDecoder

TIME_BASE = Fraction(1, TIMESTAMP_HZ)
START_CODE_BYTES = 4  # by which a parser's idea of a picture's start may differ from a muxer's
LONGEST_STEP = 1.6  # frames from one picture to the next; pulldown makes 1.5

# The first picture or slice header. The group matches if no picture is predicted from this one:
# a B-picture, a nal_ref_idc of 0, a sub-layer non-reference picture.
FIRST_HEADER = {
    "mpeg2video": re.compile(
        rb"(?s)\x00\x00\x01\x00.(?:([\x18-\x1f\x58-\x5f\x98-\x9f\xd8-\xdf])|.)"
    ),
    "h264": re.compile(rb"\x00\x00\x01(?:(\x01)|[\x21\x41\x61\x25\x45\x65])"),
    "hevc": re.compile(rb"\x00\x00\x01(?:([\x00\x04\x08\x0c\x10])|[\x02-\x3f])"),
}
# Where decoding can begin: a sequence or GOP header, a parameter set, an IDR or IRAP picture.
ENTRY_POINT = {
    "mpeg2video": re.compile(rb"\x00\x00\x01[\xb3\xb8]"),
    "h264": re.compile(rb"\x00\x00\x01[\x27\x47\x67\x25\x45\x65]"),
    "hevc": re.compile(rb"\x00\x00\x01[\x20-\x2b\x42]"),
}


@dataclass(slots=True)
class _Span:
    """Where a PES packet lies in the bytes that the parser has been given."""

    start: int
    end: int
    pes: Pes
    follows_gap: bool
    is_used: bool = False


class TrackDecoder:
    """Follows a change of codec. A PES packet may hold a part of a picture, or several."""

    def __init__(self, status: StreamStatus) -> None:
        self.refused = 0  # pictures that could not be decoded at all
        self.status = status
        self._codec = ""
        self._decoder: PictureDecoder | None = None
        self._parser: av.CodecContext | None = None  # None until an entry point has come
        self._spans: deque[_Span] = deque()
        self._given = self._parsed = 0
        self._previous: Pes | None = None
        self._period_s = 1 / 25

    def decode(self, pes: Pes) -> list[Decoded]:
        pictures = []
        if pes.track.codec != self._codec or self._given - self._parsed > LARGEST:
            pictures, self._codec = self.finish(), pes.track.codec
            context = av.CodecContext.create(self._codec, "r")
            self._decoder = PictureDecoder(cast(av.VideoCodecContext, context))
        if self._parser is None and ENTRY_POINT[self._codec].search(pes.data):
            self._parser = av.CodecContext.create(self._codec, "r")
        if self._parser is None or not pes.data:
            return pictures
        start, self._given = self._given, self._given + len(pes.data)
        self._spans.append(_Span(start, self._given, pes, self._has_lost_pictures_before(pes)))
        self._previous = pes
        return pictures + self._decode_parsed(self._parser.parse(pes.data))

    def finish(self) -> list[Decoded]:
        """All that is held. Decoding begins again at the next entry point."""
        pictures = []
        if self._parser and self._decoder:
            pictures = self._decode_parsed(self._parser.parse(None), is_last=True)
            pictures += self._decoder.drain()
            self._count_errors(self._decoder)
        self._parser = self._previous = None
        self._given = self._parsed = 0
        self._spans.clear()
        return pictures

    def _has_lost_pictures_before(self, pes: Pes) -> bool:
        previous = self._previous
        if previous is None or not (pes.follows_gap or previous.damaged):
            return False
        if pes.dts_s is None or previous.dts_s is None:
            return True
        return not 0 < pes.dts_s - previous.dts_s < LONGEST_STEP * self._period_s

    def _decode_parsed(
        self, packets: "list[av.Packet[av.stream.Stream]]", *, is_last: bool = False
    ) -> list[Decoded]:
        assert self._decoder
        pictures = []
        for parsed in packets:
            packet = cast("av.Packet[av.VideoStream]", parsed)
            coded = self._describe(packet)
            coded.is_last = is_last
            pictures += self._decoder.decode(packet, coded)
            self._period_s = 1 / float(coded.rate) if coded.rate else self._period_s
        self._count_errors(self._decoder)
        return pictures

    def _describe(self, packet: "av.Packet[av.VideoStream]") -> Coded:
        """Gives the packet its timestamp, too."""
        start, self._parsed = self._parsed + START_CODE_BYTES, self._parsed + packet.size
        header = FIRST_HEADER[self._codec].search(memoryview(packet))
        coded = Coded(is_reference=not (header and header[1]))
        packet.pts, packet.dts, packet.time_base = None, None, TIME_BASE
        while len(self._spans) > 1 and self._spans[0].end <= start:
            self._spans.popleft()
        for span in self._spans:
            pes = span.pes
            if span.start >= self._parsed - START_CODE_BYTES:
                break
            coded.damaged |= pes.damaged
            coded.arrived_s = pes.arrived_s
            if not span.is_used and span.start <= start:
                span.is_used = True
                coded.follows_gap, coded.new_time_base = span.follows_gap, pes.new_time_base
                packet.pts = None if pes.pts_s is None else round(pes.pts_s * TIMESTAMP_HZ)
            coded.follows_error |= pes.follows_error
        return coded

    def _count_errors(self, decoder: PictureDecoder) -> None:
        self.status.decoder_errors += decoder.errors
        self.refused += decoder.refused
        decoder.errors = decoder.refused = 0
