"""A recorded transport stream, through the demultiplexer and the checks of a live one."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

from vidwatch.errors import InputError
from vidwatch.frame import Frame
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.transport.demultiplexer import Demultiplexer, Wanted, video_with
from vidwatch_drivers.transport.packets import LOCK_AFTER, PACKET, STRIDES, find_sync
from vidwatch_drivers.transport.pes import Pes
from vidwatch_drivers.transport.tables import ServiceEntry, listed
from vidwatch_drivers.video.findings import Findings
from vidwatch_drivers.video.presenter import Presenter, Shown
from vidwatch_drivers.video.recording import note_decoding, numbered
from vidwatch_drivers.video.stream import ByteStream
from vidwatch_drivers.video.track import TrackDecoder

CHUNK = 1 << 18
SURVEY_CHUNK = 1 << 16
SURVEY_BYTES = 32 << 20  # 2.5 s of 100 Mb/s
END_BYTES = 1 << 20
REFUSED_PICTURES = 30  # at the start, as past the limits; fewer may be from one damaged header
EARLY_END_S = 2.0  # beyond any delay between a picture's packets and its showing


class Survey(NamedTuple):
    service: ServiceEntry
    is_asked_for: bool


def survey(stream: ByteStream, wanted: Wanted, findings: Findings) -> Survey | None:
    """Choose a service from the stream's start, which is then read again.

    None leaves the file to FFmpeg: it is no transport stream, or has no tables, or another codec.
    """
    sync = find_sync(stream.peek((LOCK_AFTER + 1) * max(STRIDES)))
    if sync is None or sync[0] >= sync[1]:
        return None
    found = _settled(stream, wanted)
    findings.services = found.directory.services
    findings.has_service = wanted is not None and found.service is not None
    if found.service is None and wanted is not None:
        found = _settled(stream, None)
    if found.service and found.service.video:
        return Survey(found.service, findings.has_service)
    if findings.has_service and len(findings.services) > 1:
        raise InputError(str(found.why_no_picture()))
    findings.notes["checks"] = (
        "it lists no MPEG-2, H.264 or HEVC video, so its packets are not checked"
    )
    return None


def _settled(stream: ByteStream, wanted: Wanted) -> Demultiplexer:
    demultiplexer, offset = Demultiplexer(wanted, pick=lambda _: ()), 0
    while not demultiplexer.is_settled and offset < SURVEY_BYTES:
        if not (data := stream.peek_on(offset, SURVEY_CHUNK)):
            break
        demultiplexer.feed(data)
        offset += len(data)
    demultiplexer.finish()
    return demultiplexer


class TransportReader:
    def __init__(
        self,
        stream: ByteStream,
        found: Survey,
        findings: Findings,
        sound: SoundTap | None,
    ) -> None:
        wanted = found.service.number if found.is_asked_for else None
        self._stream, self._findings = stream, findings
        self._sound, pick = sound, video_with(sound.track if sound else None)
        self._demultiplexer = Demultiplexer(wanted, known=found.service, pick=pick)
        self._decoder = TrackDecoder(self._demultiplexer.status)
        self._pictured_s = 0.0  # on the stream's clock, when video last came
        findings.stream = self._demultiplexer.status
        self._length_s = _length_s(stream, found.service)
        self._fps = 0.0

    @property
    def frame_count(self) -> int | None:
        """Once a frame has been read."""
        return round(self._length_s * self._fps) + 1 if self._length_s > 0 else None

    def frames(self) -> Generator[Frame, None, None]:
        try:
            for frame in numbered(self._shown(), self._findings, _timecode, may_jump=True):
                self._fps = frame.format.fps
                yield frame
        finally:
            self._sum_up()

    def _shown(self) -> Iterator[Shown]:
        presenter = Presenter()
        for pes in self._packets():
            if pes.track.is_video:
                yield from presenter.add(self._decoder.decode(pes))
                if presenter.refused > REFUSED_PICTURES and not self._fps:
                    raise InputError(presenter.refusal)
            elif self._sound:
                self._sound.add_pes(pes)
        last = presenter.add(self._decoder.finish()) + presenter.finish()
        yield from last
        if presenter.refused:
            if not (self._fps or last):
                raise InputError(presenter.refusal)
            unread = f"{presenter.refused} of its pictures were not read"
            self._findings.notes["limits"] = f"{unread}: {presenter.refusal}"
        if not (self._fps or last) and (reason := self._demultiplexer.why_no_picture()):
            raise InputError(f"has no picture: {reason}")
        note_decoding(self._findings, self._decoder.refused, is_unturned=presenter.is_unturned)
        unseen_s = self._demultiplexer.timing.now_s - self._pictured_s
        if unseen_s > EARLY_END_S:
            reason = self._demultiplexer.why_no_picture() or "its video has ended"
            self._findings.notes["end"] = f"its last {unseen_s:.0f} s have no picture: {reason}"

    def _packets(self) -> Iterator[Pes]:
        demultiplexer = self._demultiplexer
        while data := self._stream.read(CHUNK):
            packets = demultiplexer.feed(data)
            if self._sound and demultiplexer.service:
                self._sound.tracks = len(demultiplexer.service.audio)
            if any(pes.track.is_video for pes in packets):
                self._pictured_s = demultiplexer.timing.now_s
            if demultiplexer.status.scrambled:
                self._findings.notes["scrambled"] = "a part of it is scrambled, and was not read"
            yield from packets
        yield from demultiplexer.finish()

    def _sum_up(self) -> None:
        demultiplexer, findings = self._demultiplexer, self._findings
        timing, services = demultiplexer.timing, demultiplexer.directory.services
        if timing.now_s > 0:
            demultiplexer.status.kbps = 8 * PACKET * timing.timed_packets / timing.now_s / 1000
        if len(services) > 1 and demultiplexer.service and not findings.has_service:
            findings.notes["service"] = (
                f"service {demultiplexer.service} was taken; it has {listed(services)}"
            )
        if (skipped := demultiplexer.synchroniser.skipped_bytes) > max(STRIDES):
            findings.notes["junk"] = f"{skipped:,} bytes of it are not transport packets"


def _length_s(stream: ByteStream, service: ServiceEntry) -> float:
    """From the timestamps at a file's two ends."""
    if stream.size is None:
        return 0.0
    demultiplexer, ends = Demultiplexer(service.number, known=service), []
    for offset in (0, max(0, stream.size - END_BYTES)):
        demultiplexer.skip()
        packets = demultiplexer.feed(stream.read_at(offset, END_BYTES)) + demultiplexer.finish()
        ends.append([pes.pts_s for pes in packets if pes.pts_s is not None])
    return max(ends[1]) - min(ends[0]) if all(ends) else 0.0


def _timecode(first: Shown) -> str | None:
    return first.source.picture.metadata.get("timecode")
