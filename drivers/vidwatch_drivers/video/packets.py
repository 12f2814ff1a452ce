"""A container's packets, from FFmpeg: pictures for the caller, and sound for its tap."""

import contextlib
from collections.abc import Iterator
from typing import Any

import av
from av.container import InputContainer
from av.stream import Discard

from vidwatch_drivers.sound.tap import SoundTap

APART_S = 1  # tracks are read in the file's order until they are further apart than this

Mark = tuple[int, int]  # a packet's offset and timestamp; damage may spoil either


class Demuxed:
    """The caller may read the pictures by other means for a while, and then come back."""

    def __init__(
        self, container: InputContainer, video: av.VideoStream, sound: SoundTap | None
    ) -> None:
        self._container, self.video, self._sound = container, video, sound
        self._tracks: list[av.stream.Stream] = [video]
        if sound:
            sounds = [each for each in container.streams.audio if each.codec_context]
            sound.tracks = len(sounds)
            self._tracks += sounds[sound.track : sound.track + 1]
        self.has_sound = len(self._tracks) > 1
        self._tick_s = float(video.time_base or 1)
        self._packets = self._demuxed()
        self._next_sound: av.Packet[Any] | None = None
        self._heard: Mark | None = None  # the last sound that was given

    def pictures(self, *, reads_ahead: bool) -> "Iterator[tuple[av.Packet[Any], bool]]":
        """Each with whether it is the last, which only reading ahead can tell."""
        held = None
        for packet in self._packets:
            if self.has_sound and packet.stream.index != self.video.index:
                self._give(packet)
            elif packet.size and not reads_ahead:
                yield packet, False
            elif packet.size:
                if held is not None:
                    yield held, False
                held = packet
        if held is not None:
            yield held, True

    def leave_out_pictures(self) -> None:
        self.video.discard = Discard.all
        self._packets = self._demuxed(self._tracks[1:]) if self.has_sound else iter(())
        if not self.has_sound:
            with contextlib.suppress(av.FFmpegError):  # it frees the packets that were probed
                self._container.seek(self.video.start_time or 0, stream=self.video)

    def give_sound_before(self, at: int, pts: int) -> None:
        """The sound that FFmpeg would have read before this picture."""
        if self._next_sound is None:
            self._next_sound = next(self._packets, None)
        while (packet := self._next_sound) is not None:
            early_s = pts * self._tick_s - _time_s(packet)
            is_due = early_s > APART_S or (early_s >= -APART_S and (packet.pos or 0) < at)
            if not (is_due and packet.size):  # an empty one ends the track
                return
            self._give(packet)
            self._next_sound = next(self._packets, None)

    def give_all_sound(self) -> None:
        if self._next_sound is not None:
            self._give(self._next_sound)
        for packet in self._packets:
            self._give(packet)

    def go_on_after(self, seen: Mark | None) -> None:
        """With both tracks again, from the picture after this one."""
        self.video.discard = Discard.default
        start = self.video.start_time or 0
        # From further back, as the sound that is still to be given may be that much older.
        earlier = seen[1] - round(2 * APART_S / self._tick_s) if seen else start
        self._container.seek(max(start, earlier), stream=self.video)
        self._packets = self._unread(seen, self._heard)

    def _unread(self, seen: Mark | None, heard: Mark | None) -> "Iterator[av.Packet[Any]]":
        for packet in self._demuxed():
            last = seen if packet.stream.index == self.video.index else heard
            if (
                not last
                or packet.pts is None
                or packet.pts > last[1]
                or (packet.pos or 0) > last[0]
            ):
                yield packet
            elif packet.stream.index != self.video.index:
                with contextlib.suppress(av.FFmpegError):
                    packet.decode()  # the seek emptied the decoder, which needs the sound before

    def _demuxed(self, tracks: list[av.stream.Stream] | None = None) -> "Iterator[av.Packet[Any]]":
        # PyAV flushes streams that appeared in mid-file too, and trips; ours came first.
        with contextlib.suppress(IndexError):
            yield from self._container.demux(*(tracks or self._tracks))

    def _give(self, packet: "av.Packet[Any]") -> None:
        assert self._sound
        if packet.pts is not None:
            self._heard = packet.pos or (self._heard[0] if self._heard else 0), packet.pts
        self._sound.add_packet(packet)


def _time_s(packet: "av.Packet[Any]") -> float:
    unit = packet.time_base
    return (packet.pts or 0) * unit.numerator / unit.denominator if unit else 0.0
