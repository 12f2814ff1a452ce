"""A few seconds of pictures and sound cut from an input's reels, and a clip made of such cuts."""

import bisect
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from vidwatch.box.reels import Reels
from vidwatch.daemon.evidence.pictures import Captioner
from vidwatch.flight.recording import Pause
from vidwatch.photo import jpeg

CLIP_QUALITY = 80
LONGEST_HOLD_S = 0.4  # of one picture; after that, none has arrived
CARD_EVERY_S = 0.1


@dataclass(slots=True)
class Cut:
    from_s: float
    to_s: float
    pictures: list[tuple[float, bytes]]  # as JPEG, since a long fault holds them for hours
    sound: NDArray[np.int16] | None  # stereo, for the whole cut
    rate: int

    @classmethod
    def of(cls, reels: Reels, from_s: float, to_s: float, pause: Pause) -> Self:
        pictures = []
        for time_s, photo in reels.pictures.between(from_s, to_s):
            pictures.append((time_s, jpeg(photo.image(), CLIP_QUALITY)))
            pause()
        blocks = [sound for _, sound in reels.sound.between(from_s - 1, to_s)]
        if not blocks:
            return cls(from_s, to_s, pictures, None, 0)
        rate, next_at = blocks[-1].rate, None
        samples = np.zeros((2, round((to_s - from_s) * rate)), np.int16)
        for block in (each for each in blocks if each.rate == rate):
            at = round((block.time_s - from_s) * rate)
            # Timestamps jitter, and a click must not be heard where there was none.
            at = next_at if next_at is not None and abs(at - next_at) < 0.03 * rate else at
            next_at = at + block.samples.shape[1]
            first, last = max(0, at), min(samples.shape[1], next_at)
            if first < last:
                part = np.nan_to_num(block.samples[:, first - at : last - at])
                samples[:, first:last] = 32767 * part.clip(-1, 1)
            pause()
        return cls(from_s, to_s, pictures, samples, rate)

    @property
    def size(self) -> int:
        heard = 0 if self.sound is None else self.sound.nbytes
        return heard + sum(len(picture) for _, picture in self.pictures)

    def include(self, time_s: float, picture: bytes) -> None:
        """A fault of one frame may have fallen between two of its pictures."""
        if self.from_s <= time_s <= self.to_s:
            self.pictures = [each for each in self.pictures if abs(each[0] - time_s) > 0.01]
            bisect.insort(self.pictures, (time_s, picture))


def clip_of(cuts: Sequence[Cut], fault: tuple[float, float], pause: Pause) -> bytes | None:
    """None if no picture came at all. It needs PyAV."""
    from vidwatch_drivers.video.clip import encode_clip

    first = next((picture for cut in cuts for _, picture in cut.pictures), None)
    if first is None:
        return None
    captioner = Captioner(Image.open(io.BytesIO(first)).size)

    def frames() -> Iterator[tuple[float, NDArray[np.uint8]]]:
        played_s = 0.0
        for cut in cuts:
            for time_s, picture in _without_gaps(cut):
                is_fault = fault[0] - 0.02 <= time_s < fault[1]
                caption = f"{time_s - fault[0]:+.1f} s" + "   FAULT" * is_fault
                image = captioner.frame(picture, caption, is_fault)
                yield played_s + time_s - cut.from_s, np.asarray(image)
                pause()
            played_s += cut.to_s - cut.from_s

    rate = next((cut.rate for cut in cuts if cut.rate), 0)
    parts = [
        cut.sound
        if cut.sound is not None and cut.rate == rate
        else np.zeros((2, round((cut.to_s - cut.from_s) * rate)), np.int16)
        for cut in cuts
    ]
    return encode_clip(frames(), np.concatenate(parts, axis=1) if rate else None, rate, pause)


def _without_gaps(cut: Cut) -> Iterator[tuple[float, bytes | None]]:
    shown_s = cut.from_s - CARD_EVERY_S
    for time_s, picture in (*cut.pictures, (cut.to_s, None)):
        if time_s - shown_s > LONGEST_HOLD_S:
            cards = np.arange(shown_s + CARD_EVERY_S, time_s - CARD_EVERY_S / 2, CARD_EVERY_S)
            yield from ((float(at_s), None) for at_s in cards)
        if picture is not None:
            yield time_s, picture
        shown_s = time_s
