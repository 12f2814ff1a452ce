"""Every container and codec but Y4M, through PyAV."""

import contextlib
import itertools
import statistics
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any, cast

import av
from av.container import InputContainer

from vidwatch.errors import InputError
from vidwatch.frame import MAX_HEIGHT, MAX_WIDTH, Frame, Scan, VideoFormat
from vidwatch_drivers.video import libav
from vidwatch_drivers.video.cut_off import check_whole
from vidwatch_drivers.video.rates import tidy_rate
from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.timecode import Timecode

# Left out: playlists, which open other files and URLs; stills; and text drawn as video.
CONTAINERS = (
    "mov,matroska,mpegts,mpeg,nut,avi,mxf,gxf,lxf,dv,flv,asf,ogg,ivf,wtv,"
    "h264,hevc,vvc,mpegvideo,m4v,obu,av1,vc1,dnxhd,dirac,mjpeg,mpjpeg"
)
# AVFieldOrder. Files say "top coded first, bottom shown first" for plain top field first.
FIELD_ORDERS = {2: Scan.TOP_FIRST, 3: Scan.BOTTOM_FIRST, 4: Scan.TOP_FIRST, 5: Scan.BOTTOM_FIRST}
PIPE_PROBE_US = 500_000
# A title that is not UTF-8 must not stop a file. PyAV 19 sees to that, and lacks the argument.
LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}


class ContainerReader:
    def __init__(self, stream: ByteStream) -> None:
        check_whole(stream)
        self._container = _open(stream)
        cover_art = av.stream.Disposition.attached_pic
        videos = [
            video
            for video in self._container.streams.video
            if video.codec_context is not None and not video.disposition & cover_art
        ]
        if not videos:
            self._container.close()
            raise InputError("has no video that can be decoded")
        # A multiplex also lists services that it does not carry; those have no size.
        self._video = next((video for video in videos if video.codec_context.width), videos[0])
        self._decoder = self._video.codec_context
        self._decoder.thread_count = 1  # with slice threads, H.264 conceals no damage
        self._decoder.options["max_pixels"] = str(4 * MAX_WIDTH * MAX_HEIGHT)
        self._rate = _rate(self._video)
        seconds = Fraction(self._container.duration or 0, av.time_base)
        if self._video.duration and self._video.time_base:
            seconds = self._video.duration * Fraction(self._video.time_base)
        self.frame_count = round(seconds * self._rate) or self._video.frames or None
        self._size = stream.size

    def frames(self) -> Generator[Frame, None, None]:
        with contextlib.closing(self._container):
            self._check_index()
            layout, format, timecode, time_s = None, None, None, 0.0
            for number, decoded in enumerate(self._pictures()):
                picture = libav.viewable(decoded)
                seen = picture.width, picture.height, picture.format.name
                if format is None or seen != layout:
                    layout, format = seen, self._format(picture, changed=format is not None)
                timecode = timecode or Timecode(self._first_timecode(decoded), format.rate)
                planes = libav.planes_of(picture, format.depth)
                yield Frame(format, *planes, number, time_s, timecode.at(number), decoded.time)
                time_s += 1 / format.fps

    def _pictures(self) -> Iterator[av.VideoFrame]:
        """As a receiver does, decode on through damage."""
        count, last_failed = 0, False
        try:
            for packet in self._container.demux(self._video):
                try:
                    pictures = self._decoder.decode(packet)
                    last_failed = packet.is_corrupt if packet.size else last_failed
                except av.FFmpegError:
                    pictures, last_failed = [], True
                count += len(pictures)
                yield from pictures
        except IndexError:
            # PyAV flushes streams that appeared in mid-file too, and trips; ours came first.
            return
        except av.FFmpegError as error:
            if not count and self._size is None and "mp4" in self._container.format.name:
                raise InputError("is an MP4 or MOV that cannot be read from a pipe") from None
            raise InputError(f"is cut off or damaged at frame {count}: {error.strerror}") from None
        if last_failed and self._container.format.name not in ("mpegts", "mpeg"):
            raise InputError(f"is cut off or damaged at frame {count}")

    def _check_index(self) -> None:
        if self._size is not None and len(entries := self._video.index_entries):
            last = entries[len(entries) - 1]
            if last.pos + last.size > self._size:
                raise InputError("is cut off: its index lists frames past its end")

    def _format(self, picture: av.VideoFrame, *, changed: bool) -> VideoFormat:
        """Scan is settled here, not frame by frame: coders switch it with the content."""
        if picture.interlaced_frame:
            scan = Scan.TOP_FIRST if libav.is_top_first(picture) else Scan.BOTTOM_FIRST
        elif changed:
            scan = Scan.PROGRESSIVE
        else:
            scan = FIELD_ORDERS.get(self._decoder.field_order, Scan.PROGRESSIVE)
        rate = self._rate
        if self._container.format.name == "mpegts" and self._decoder.framerate and changed:
            rate = tidy_rate(Fraction(self._decoder.framerate))
        depth, full_range = libav.depth_of(picture), libav.is_full_range(picture)
        return VideoFormat(picture.width, picture.height, rate, depth, full_range, scan)

    def _first_timecode(self, picture: av.VideoFrame) -> str | None:
        tracks = (track.metadata for track in (self._video, *self._container.streams.data))
        places = (*tracks, self._container.metadata, picture.metadata)
        return next(filter(None, (place.get("timecode") for place in places)), None)


def _open(stream: ByteStream) -> InputContainer:
    """FFmpeg is given the open descriptor, so it never interprets a name."""
    options = {"format_whitelist": CONTAINERS, "protocol_whitelist": "fd"}
    try:
        if stream.size is None:
            options["analyzeduration"] = str(PIPE_PROBE_US)
            return cast(
                InputContainer, av.open(stream, "r", container_options=options, **LENIENT_TAGS)
            )
        options["fd"] = str(stream.descriptor)
        return cast(InputContainer, av.open("fd:", "r", container_options=options, **LENIENT_TAGS))
    except av.FFmpegError:
        raise InputError("is not a video file, or its header is cut off or damaged") from None


def _rate(video: av.VideoStream) -> Fraction:
    """The guess is the finest step between timestamps, which may be a field's."""
    if video.container.format.name == "avi" and len(video.index_entries) > 1 and video.time_base:
        # An AVI copied from another container counts finer ticks, most of them empty.
        ticks = [entry.timestamp for entry in itertools.islice(video.index_entries, 50)]
        step = statistics.median_low(b - a for a, b in itertools.pairwise(ticks))
        return tidy_rate(1 / (max(1, step) * Fraction(video.time_base)))
    guessed, average = video.guessed_rate, video.average_rate or video.codec_context.framerate
    if guessed and not (average and guessed > 1.9 * average):
        return tidy_rate(Fraction(guessed))
    return tidy_rate(Fraction(average or 25))
