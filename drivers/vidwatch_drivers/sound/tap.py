"""The sound that comes with a video. Its reader hands in packets, and its player the pictures."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vidwatch.errors import InputError
from vidwatch.sound import MAX_CHANNELS, Sound
from vidwatch_drivers.sound.placer import STEP_S, SoundPlacer
from vidwatch_drivers.sound.samples import chosen

if TYPE_CHECKING:
    import av

    from vidwatch.frame import Frame
    from vidwatch_drivers.sound.decoder import SoundDecoder
    from vidwatch_drivers.transport.pes import Pes


class SoundTap:
    """`take` is given the sound, on the pictures' clock. No trouble with it stops the pictures."""

    def __init__(
        self, take: Callable[[Sound], None], track: int = 0, channels: Sequence[int] = ()
    ) -> None:
        self.track = track  # from 0
        self.tracks: int | None = None  # as its reader has found
        self.is_expected = False  # so a file with no sound is worth a note
        self._take, self._channels = take, channels
        self._placer = SoundPlacer()
        self._decoder: SoundDecoder | None = None
        self._refusal = ""
        self._has_more_channels = False
        self._offset_s = math.inf  # of a live stream's timestamps
        self._breaks = self._is_new = False

    @property
    def trouble(self) -> str:
        """Why there is no sound, if that is known."""
        if self.tracks is not None and self.track >= self.tracks:
            lack = f"no sound track {self.track + 1}" if self.tracks else "no sound track"
            return f"there is {lack} that can be decoded"
        return self._refusal

    @property
    def note(self) -> str:
        """What is not read."""
        if self.trouble:
            is_news = self.tracks or self.is_expected
            return f"its sound is not read: {self.trouble}" if is_news else ""
        notes = [
            f"only sound track {self.track + 1} of its {self.tracks} is read"
            * ((self.tracks or 0) > 1),
            f"only its first {MAX_CHANNELS} channels are read" * self._has_more_channels,
        ]
        return "; ".join(filter(None, notes))

    def add_packet(self, packet: "av.Packet[Any]") -> None:
        self._place(self._decoding().decode(packet))

    def add_pes(self, pes: "Pes") -> None:
        self._place(self._decoding().decode_pes(pes))

    def add_samples(self, sound: Sound) -> None:
        channels = self._channels
        self._place(
            replace(each, samples=chosen(each.samples, channels)) if channels else each
            for each in [sound]
        )

    def add_timed(self, pes: "Pes", time_s: float | None, is_fresh: bool) -> None:
        """A live stream times its sound itself."""
        if time_s is not None and pes.pts_s is not None:
            before_s, self._offset_s = self._offset_s, time_s - pes.pts_s
            self._breaks |= abs(self._offset_s - before_s) > STEP_S
        self._breaks |= is_fresh
        if self._breaks:
            self._decoder = None
        if math.isinf(self._offset_s):
            return
        for sound in self._usable(self._decoding().decode_pes(pes)):
            breaks, self._breaks = self._breaks, False
            self._take(replace(sound, time_s=sound.time_s + self._offset_s, discontinuity=breaks))

    def show(self, frame: "Frame", time_s: float) -> None:
        if frame.pts_s is not None:
            jumps, self._is_new = frame.discontinuity or self._is_new, False
            self._give(self._placer.show(frame.pts_s, time_s, jumps=jumps))

    def finish(self) -> None:
        """The file has ended. Another may follow."""
        if self._decoder:
            self._place(self._decoder.finish())
        self._decoder = None
        self._give(self._placer.finish())
        self._is_new = True

    def _decoding(self) -> "SoundDecoder":
        if self._decoder is None:
            from vidwatch_drivers.sound.decoder import SoundDecoder  # it needs PyAV

            self._decoder = SoundDecoder(self._channels)
        return self._decoder

    def _usable(self, blocks: Iterable[Sound]) -> list[Sound]:
        try:
            sounds = list(blocks)
        except InputError as error:
            self._refusal = str(error)
            return []
        self._refusal = "" if sounds else self._refusal
        self._has_more_channels |= bool(self._decoder and self._decoder.has_more_channels)
        return sounds

    def _place(self, blocks: Iterable[Sound]) -> None:
        for sound in self._usable(blocks):
            self._give(self._placer.add(sound))

    def _give(self, sounds: list[Sound]) -> None:
        for sound in sounds:
            self._take(sound)
