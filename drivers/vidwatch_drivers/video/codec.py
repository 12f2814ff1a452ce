"""Real encoders, and a link made of one: coder, transport stream, packet loss, decoder."""

import contextlib
import io
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

import av

from vidwatch.frame import Frame, VideoFormat
from vidwatch_drivers.transport.packets import PACKET
from vidwatch_drivers.video import libav
from vidwatch_drivers.video.planes import Planes, Subsampling, chroma_shape

# Takes a frame's number and the transport packets that carry it; returns those that arrive.
Damage = Callable[[int, list[bytes]], list[bytes]]
Coded = tuple[int, "av.Packet[av.VideoStream]"]  # with its frame's number

ENCODERS = {"h264": "libx264", "mpeg2": "mpeg2video"}
DEFAULT_QUALITY = {"h264": 23, "mpeg2": 4}
VIDEO_PID = 0x100
LEAD_IN = 32  # frames added to timestamps, so that the muxer finds none negative and moves none
FILE_OPTIONS = {"crf": "14", "preset": "veryfast"}


def through_codec(
    frames: Iterable[Frame],
    codec: str = "h264",
    *,
    kbps: float | None = None,
    quality: float | None = None,
    gop: int = 25,
    b_frames: int = 0,
    damage: Damage | None = None,
    options: dict[str, str] | None = None,
) -> Iterator[Frame]:
    """What a receiver would show, as 8-bit 4:2:0: a frame for each one sent, with its number.

    `quality` is H.264's rate factor or MPEG-2's quantiser scale; lower is better. An interlaced
    format is coded as such. A picture that is wholly lost shows as a repeat of the one before.
    `options` go to FFmpeg's encoder.
    """
    frames = iter(frames)
    first = next(frames, None)
    if first is None:
        return
    format = replace(first.format, depth=8)
    settings = _rate_control(codec, kbps, quality) | {"g": str(gop), "bf": str(b_frames)}
    link = _Link(format, ENCODERS[codec], settings | (options or {}))
    packets = link.encode(itertools.chain([first], frames))
    shown: Planes | None = None
    count = 0
    for index, picture in link.carry(packets, damage) if damage else link.decode(packets):
        if index < count or (picture.width, picture.height) != link.size:
            continue
        planes = _cropped(picture, format)
        while link.sent and count <= index:
            shown = planes if shown is None or count == index else shown
            yield Frame(format, *shown, *link.sent.popleft())
            count += 1
    while shown and link.sent:
        yield Frame(format, *shown, *link.sent.popleft())


def _rate_control(codec: str, kbps: float | None, quality: float | None) -> dict[str, str]:
    settings = {"sc_threshold": "0" if codec == "h264" else "1000000000"}  # a fixed GOP
    if codec == "h264":
        settings |= {"preset": "veryfast", "x264-params": "rc-lookahead=0:sync-lookahead=0"}
    if kbps is not None:
        rate = str(round(1000 * kbps))
        return settings | {"b": rate, "maxrate": rate, "bufsize": rate}
    quality = DEFAULT_QUALITY[codec] if quality is None else quality
    if codec == "h264":
        return settings | {"crf": str(quality)}
    return settings | {"qmin": str(round(quality)), "qmax": str(round(quality))}


def _cropped(picture: av.VideoFrame, format: VideoFormat) -> Planes:
    luma, cb, cr = libav.planes_of(picture, 8)
    rows, columns = chroma_shape((format.height, format.width), (2, 2))
    assert cb is not None and cr is not None
    return luma[: format.height, : format.width], cb[:rows, :columns], cr[:rows, :columns]


class _Link:
    """Its decoding methods yield each picture with its place among the frames sent."""

    def __init__(self, format: VideoFormat, encoder: str, options: dict[str, str]) -> None:
        self.sent: deque[tuple[int, float, str | None]] = deque()  # and not yet shown
        self._numbers: dict[int, int] = {}  # of the frames inside the encoder, by their place
        # MPEG-2 can signal only the usual rates. Frames keep their own times whatever it is told.
        is_usual = format.rate.denominator in (1, 1001)
        self._rate = format.rate if is_usual or encoder != "mpeg2video" else Fraction(25)
        self._wire = io.BytesIO()
        self._muxer = av.open(
            self._wire, "w", "mpegts", container_options={"flush_packets": "1", "max_delay": "0"}
        )
        stream = self._muxer.add_stream(encoder, self._rate, options)
        assert isinstance(stream, av.VideoStream)
        self._stream = stream
        self._feed = libav.EncoderFeed(replace(format, rate=self._rate), (2, 2), 8)
        self._feed.configure(stream.codec_context)
        stream.codec_context.thread_count = 1
        self.size = stream.codec_context.width, stream.codec_context.height

    def encode(self, frames: Iterable[Frame]) -> Iterator[Coded]:
        for index, frame in enumerate(itertools.chain(frames, [None])):
            if frame:
                self.sent.append((frame.number, frame.time_s, frame.timecode))
                self._numbers[index] = frame.number
            for packet in self._stream.encode(self._feed.picture(frame) if frame else None):
                yield self._numbers.pop(packet.pts or 0), packet

    def decode(self, packets: Iterable[Coded]) -> Iterator[tuple[int, av.VideoFrame]]:
        name = self._stream.codec_context.codec.canonical_name
        decoder = av.CodecContext.create(name, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.thread_count = 1
        coded = itertools.chain((packet for _, packet in packets), [None])
        return enumerate(picture for packet in coded for picture in decoder.decode(packet))

    def carry(
        self, packets: Iterable[Coded], damage: Damage
    ) -> Iterator[tuple[int, av.VideoFrame]]:
        options = {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0"}
        arriving = _Chunks(self._transport(packets, damage))
        with av.open(arriving, "r", "mpegts", container_options=options) as receiver:
            video = receiver.streams.video[0]
            video.codec_context.thread_count = 1
            for packet in receiver.demux(video):
                with contextlib.suppress(av.FFmpegError):
                    for picture in video.codec_context.decode(packet):
                        if picture.pts is not None:
                            yield round(picture.pts * self._rate / 90_000) - LEAD_IN, picture

    def _transport(self, packets: Iterable[Coded], damage: Damage) -> Iterator[bytes]:
        for number, packet in packets:
            packet.pts, packet.dts = (packet.pts or 0) + LEAD_IN, (packet.dts or 0) + LEAD_IN
            self._muxer.mux(packet)
            data = self._wire.getvalue()
            self._wire.seek(0)
            self._wire.truncate()
            tables: list[bytes] = []
            video: list[bytes] = []
            for start in range(0, len(data), PACKET):
                pid = int.from_bytes(data[start + 1 : start + 3]) & 0x1FFF
                (video if pid == VIDEO_PID else tables).append(data[start : start + PACKET])
            yield b"".join(tables + damage(number, video))


class _Chunks:
    """A file that makes its bytes as they are read."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = b""

    def read(self, count: int) -> bytes:
        data = self._rest or next(self._chunks, b"")
        self._rest = data[count:]
        return data[:count]


class FileEncoder:
    def __init__(
        self, file: BinaryIO, container: str, format: VideoFormat, subsampling: Subsampling
    ) -> None:
        self._container = av.open(file, "w", container)
        self._stream = self._container.add_stream("libx264", format.rate, dict(FILE_OPTIONS))
        self._feed = libav.EncoderFeed(format, subsampling, 8 if format.depth == 8 else 10)
        self._feed.configure(self._stream.codec_context)

    def write(self, frame: Frame) -> None:
        self._container.mux(self._stream.encode(self._feed.picture(frame)))

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode(None))
