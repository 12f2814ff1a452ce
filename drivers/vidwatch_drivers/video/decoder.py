"""Decoding, with an account of which pictures are damaged."""

import re
from collections import deque
from dataclasses import dataclass
from fractions import Fraction

import av
from av.video.frame import PictureType

from vidwatch.frame import MAX_HEIGHT, MAX_WIDTH
from vidwatch.value import value

# Damage is taken to have healed after this, for streams that refresh a strip at a time and have
# no key frames. It is a little more than x264's longest group of pictures.
LONGEST_GOP_S = 12.0
# MPEG-2's picture coding extension, as far as the byte that holds repeat_first_field.
PICTURE_CODING = re.compile(rb"(?s)\x00\x00\x01\xb5[\x80-\x8f]..(.)")


@dataclass(slots=True)
class Coded:
    """What is known of a picture before it is decoded."""

    damaged: bool = False
    is_reference: bool = True  # others may be predicted from it
    is_last: bool = False  # a recording may end in the middle of it, and that is no damage
    follows_gap: bool = False  # the carrier has lost whole pictures just before it
    follows_error: bool = False  # the service has lost packets, perhaps of its sound
    new_time_base: bool = False
    arrived_s: float = 0.0
    serial: int = 0
    rate: Fraction | None = None  # as the coded video itself declares it
    repeats: bool | None = None  # a field of it, or all of it, is shown again; None if not known


@value
class Decoded:
    picture: av.VideoFrame
    coded: Coded
    codec: str
    damaged: bool
    is_partial: bool  # decoding began after what it is predicted from


class PictureDecoder:
    """As a receiver does, it decodes on through damage."""

    def __init__(self, context: av.VideoCodecContext) -> None:
        context.thread_count = 1  # with slice threads, H.264 conceals no damage
        context.options["max_pixels"] = str(4 * MAX_WIDTH * MAX_HEIGHT)
        context.copy_opaque = True
        self.errors = 0  # pictures in which the decoder found one
        self.refused = 0  # of those, the ones that it could make nothing of
        self.last_was_refused = False
        self._context, self._codec = context, context.name
        self._serial = 0
        self._time_base: Fraction | None = None
        self._has_started = False
        # In decoding order: what comes after one of these is damaged, until a key frame.
        self._hurt: deque[int] = deque()
        self._hurt_for_s = 0.0

    def decode(self, packet: "av.Packet[av.VideoStream]", coded: Coded) -> list[Decoded]:
        if coded.follows_gap:
            self._spread_from(self._serial)
        coded.serial = self._serial = self._serial + 1
        if coded.damaged and coded.is_reference:
            self._spread_from(coded.serial)
        if self._codec == "mpeg2video":
            extension = PICTURE_CODING.search(memoryview(packet), 0, 4096)
            coded.repeats = bool(extension and extension[1][0] & 0x02)
        packet.opaque, self._time_base = coded, packet.time_base
        try:
            pictures, self.last_was_refused = self._context.decode(packet), False
        except av.FFmpegError:
            pictures, self.last_was_refused = [], True
            if self._has_started and not coded.is_last:
                self.errors, self.refused = self.errors + 1, self.refused + 1
                self._spread_from(coded.serial if coded.is_reference else None)
        coded.rate = self._context.framerate or None
        return [self._account_for(picture) for picture in pictures]

    def drain(self) -> list[Decoded]:
        """The pictures that it still holds. It then starts afresh."""
        try:
            pictures = self._context.decode(None)
        except av.FFmpegError:
            pictures = []
        for picture in pictures if self._time_base else ():
            picture.time_base = self._time_base  # PyAV takes it from the packet, and there is none
        held = [self._account_for(picture) for picture in pictures]
        self._context.flush_buffers()
        self._has_started = False
        self._hurt.clear()
        return held

    def _spread_from(self, serial: int | None) -> None:
        if serial is not None:
            self._hurt_for_s = 0.0
            self._hurt.append(serial)
            if len(self._hurt) > 64:  # more than a decoder can hold; the oldest covers the rest
                del self._hurt[1]

    def _account_for(self, picture: av.VideoFrame) -> Decoded:
        coded = picture.opaque if isinstance(picture.opaque, Coded) else Coded(serial=self._serial)
        self._has_started |= not picture.is_corrupt or picture.key_frame
        is_flagged = picture.is_corrupt and self._has_started and not coded.is_last
        self.errors += is_flagged
        damaged = is_flagged or coded.damaged
        if self._hurt:
            self._hurt_for_s += 1 / min(max(coded.rate or 25, 1), 120)
            is_key = picture.key_frame or picture.pict_type == PictureType.I
            if is_key or self._hurt_for_s > LONGEST_GOP_S:
                self._hurt = deque(serial for serial in self._hurt if serial >= coded.serial)
            damaged |= any(serial < coded.serial for serial in self._hurt)
        if is_flagged and coded.is_reference:
            self._spread_from(coded.serial)
        return Decoded(picture, coded, self._codec, damaged, not self._has_started)
