"""A sound track's packets to blocks of samples, timed by their timestamps."""

import contextlib
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, cast

import av

from vidwatch.sound import MAX_CHANNELS, Sound
from vidwatch_drivers.sound.samples import chosen, to_floats
from vidwatch_drivers.transport.pes import Pes

# FFmpeg's names, in the order of a channel mask's bits.
SPEAKER_NAMES = ("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR")
JITTER_S = 0.015  # of timestamps; a coded frame that is lost takes 21 ms or more
FOLLOWING = 0.1  # of that jitter, a block; Matroska rounds timestamps to milliseconds
UNFRAMED = ("s302m",)  # a PES packet holds just one frame
MOST_UNPARSED = 1 << 20


class SoundDecoder:
    """What cannot be decoded is left out, as a receiver would mute it, and so leaves a gap."""

    def __init__(self, channels: Sequence[int]) -> None:
        self.has_more_channels = False  # than are taken
        self._channels = channels
        self._end_s: float | None = None
        self._context: av.CodecContext | None = None
        self._parser: av.CodecContext | None = None
        self._codec = ""
        self._stamps: deque[tuple[int, float]] = deque()  # at a count of bytes
        self._given = self._parsed = 0

    def decode(self, packet: "av.Packet[Any]") -> Iterator[Sound]:
        """A container's packet. Raises InputError for a format that is past the limits."""
        for frame in _decoded(packet.stream.codec_context, packet):
            yield self._block(frame, frame.time)

    def decode_pes(self, pes: Pes) -> Iterator[Sound]:
        """It may hold several frames, or parts of them. Its timestamp is the first new one's."""
        is_stuck = self._given - self._parsed > MOST_UNPARSED
        if pes.damaged or pes.follows_gap or pes.track.codec != self._codec or is_stuck:
            yield from self.finish()
        if pes.damaged or not pes.data:
            return
        if self._parser is None:
            self._codec = pes.track.codec
            self._context, self._parser = (av.CodecContext.create(self._codec, "r") for _ in "12")
        if pes.pts_s is not None:
            self._stamps.append((self._given, pes.pts_s))
        self._given += len(pes.data)
        is_whole = self._codec in UNFRAMED
        yield from self._frames([av.Packet(pes.data)] if is_whole else self._parser.parse(pes.data))

    def finish(self) -> Iterator[Sound]:
        """What the parser still holds."""
        parser, self._parser = self._parser, None
        if parser and self._codec not in UNFRAMED:
            yield from self._frames(parser.parse(None))
        self._stamps.clear()
        self._given = self._parsed = 0

    def _frames(self, packets: "Sequence[av.Packet[Any]]") -> Iterator[Sound]:
        assert self._context
        for packet in packets:
            pts_s = None
            while self._stamps and self._stamps[0][0] <= self._parsed:
                _, pts_s = self._stamps.popleft()
            self._parsed += packet.size
            for frame in _decoded(self._context, packet):
                yield self._block(frame, pts_s)
                pts_s = None

    def _block(self, frame: av.AudioFrame, pts_s: float | None) -> Sound:
        samples, names = frame.to_ndarray(), [each.name for each in frame.layout.channels]
        if not frame.format.is_planar:
            samples = samples.reshape(-1, len(names)).T
        mask = sum(1 << bit for bit, name in enumerate(SPEAKER_NAMES) if name in names)
        self.has_more_channels |= not self._channels and len(names) > MAX_CHANNELS
        if self._channels or len(names) > MAX_CHANNELS:
            samples, mask = chosen(samples, self._channels or range(1, MAX_CHANNELS + 1)), 0
        due_s = (pts_s or 0.0) if self._end_s is None else self._end_s
        late_s = 0.0 if pts_s is None else pts_s - due_s
        time_s = due_s + late_s * (FOLLOWING if abs(late_s) < JITTER_S else 1)
        mask = mask if mask.bit_count() == len(samples) > 2 else 0
        sound = Sound(to_floats(samples), frame.rate, time_s, mask, follows_lack=late_s >= JITTER_S)
        self._end_s = sound.end_s
        return sound


def _decoded(context: av.CodecContext, packet: "av.Packet[Any]") -> list[av.AudioFrame]:
    with contextlib.suppress(av.FFmpegError):
        return [each for each in cast(av.AudioCodecContext, context).decode(packet) if each.samples]
    return []
