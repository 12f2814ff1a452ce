"""Every container and codec that has no reader of its own, through PyAV."""

import contextlib
import itertools
import math
import statistics
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any, cast

import av
from av.container import InputContainer

from vidwatch.errors import InputError
from vidwatch.frame import Frame, Scan
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.decoder import Coded, PictureDecoder
from vidwatch_drivers.video.findings import Findings
from vidwatch_drivers.video.packets import Demuxed
from vidwatch_drivers.video.presenter import Presenter, Shown
from vidwatch_drivers.video.rates import tidy_rate
from vidwatch_drivers.video.recording import note_decoding, numbered
from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.uncoded.direct import DirectReader
from vidwatch_drivers.video.uncoded.layout import PacketLayout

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
    """If it `may_repeat`, it starts again at the end wherever that needs no new opening."""

    def __init__(
        self, stream: ByteStream, findings: Findings, sound: SoundTap | None, *, may_repeat: bool
    ) -> None:
        self._stream, self._findings = stream, findings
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
        if len(videos) > 1:
            place = f"{videos.index(self._video) + 1} of its {len(videos)}"
            findings.notes["tracks"] = f"only video track {place} is read"
        self._packets = Demuxed(self._container, self._video, sound)
        self._may_repeat = may_repeat and not self._packets.has_sound
        self._decoder = PictureDecoder(self._video.codec_context)
        self._is_uncoded = self._video.codec_context.name == "rawvideo"
        # Any excerpt of these is valid, and their timestamps may start afresh.
        self._is_broadcast = self._container.format.name in ("mpegts", "mpeg")
        self._rate = _rate(self._video)
        seconds = Fraction(self._container.duration or 0, av.time_base)
        if self._video.duration and self._video.time_base:
            seconds = self._video.duration * Fraction(self._video.time_base)
        self.frame_count = round(seconds * self._rate) or self._video.frames or None
        self._size = stream.size
        self._count, self._last_pts, self._last_failed = 0, -math.inf, False
        self._layout: PacketLayout | None = None
        self._direct: DirectReader | None = None

    def frames(self) -> Generator[Frame, None, None]:
        with contextlib.closing(self._container):
            self._check_index()
            while True:
                yield from numbered(
                    self._shown(), self._findings, self._timecode, may_jump=self._is_broadcast
                )
                direct = self._direct if self._may_repeat else None
                if not (direct and direct.is_whole and self._stream.is_unchanged()):
                    return
                direct.rewind()

    def _shown(self) -> Iterator[Shown]:
        scan = FIELD_ORDERS.get(self._video.codec_context.field_order, Scan.PROGRESSIVE)
        presenter = Presenter(self._rate, scan)
        try:
            if self._direct is None:
                yield from self._decoded(presenter)
            if direct := self._direct:
                try:
                    yield from direct.pictures()
                finally:
                    self._count, self._last_pts = direct.count, direct.last_pts
                if not direct.is_whole:
                    yield from self._decoded(presenter)
        except av.FFmpegError as error:
            if not self._count and self._size is None and "mp4" in self._container.format.name:
                raise InputError("is an MP4 or MOV that cannot be read from a pipe") from None
            raise InputError(
                f"is cut off or damaged at frame {self._count}: {error.strerror}"
            ) from None
        if not presenter.refused:
            pictures = self._decoder.drain()
            if (self._last_failed and not self._is_broadcast) or self._has_ended_early():
                raise InputError(f"is cut off or damaged at frame {self._count + len(pictures)}")
            yield from presenter.add(pictures)
        yield from presenter.finish()
        if presenter.refused:
            raise InputError(presenter.refusal)
        note_decoding(self._findings, self._decoder.refused, is_unturned=presenter.is_unturned)

    def _decoded(self, presenter: Presenter) -> Iterator[Shown]:
        """It stops after the first picture if the others can be read directly."""
        reads_ahead = self._size is not None and not self._is_uncoded
        for packet, is_last in self._packets.pictures(reads_ahead=reads_ahead):
            self._last_pts = max(self._last_pts, packet.pts or 0)
            if self._layout and (as_it_lies := self._layout.show_packet(packet)):
                self._count, self._last_failed = self._count + 1, False
                yield as_it_lies
                continue
            coded = Coded(damaged=packet.is_corrupt and not is_last, is_last=is_last)
            pictures = self._decoder.decode(packet, coded)
            self._last_failed = packet.is_corrupt or self._decoder.last_was_refused
            self._count += len(pictures)
            shown = presenter.add(pictures)
            if self._is_uncoded and len(shown) == 1:
                self._layout = PacketLayout.of(packet, shown[0])
            yield from shown
            if presenter.refused:
                return
            if self._layout and self._count == 1 and self._direct is None:
                self._direct = DirectReader.after(packet, self._stream, self._packets, self._layout)
                if self._direct:
                    return

    def _check_index(self) -> None:
        if self._size is not None and len(entries := self._video.index_entries):
            last = entries[len(entries) - 1]
            if last.pos + last.size > self._size:
                raise InputError("is cut off: its index lists frames past its end")

    def _has_ended_early(self) -> bool:
        """FFmpeg takes a NUT file to have ended if nothing can be read after some damage."""
        if self._size is None or self._container.format.name != "nut":
            return False
        entries = self._video.index_entries
        return bool(len(entries)) and entries[len(entries) - 1].timestamp > self._last_pts

    def _timecode(self, first: Shown) -> str | None:
        tracks = (track.metadata for track in (self._video, *self._container.streams.data))
        places = (*tracks, self._container.metadata, first.source.picture.metadata)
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
