"""The demo's scenes: what happens to the programme on each path, and what the box should say."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vidwatch.events import EventType, Origin
from vidwatch.frame import Frame, Plane
from vidwatch.tools.demo.footage import FPS
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.codec import through_codec

Frames = Iterator[Frame]
Path = Callable[[Frames], Frames]  # as many frames come out as go in

Samples = NDArray[np.float32]
SoundPath = Callable[[Sequence[Samples]], Samples]  # from the latest frames' sound, newest first

LINK, PAIR = "main", "feed"
LINK_DELAY_FRAMES = 12
LEG_B_DELAY_FRAMES = 3
LEG_B_SHIFT = 4  # pixels; J.188's appendix I shifts one leg, so that their coding noise differs
NOISE_LEVELS = 16
SOUND_LATE_FRAMES = 8


def _untouched(frames: Frames) -> Frames:
    return frames


def _link(frames: Frames) -> Frames:
    return through_codec(frames, "h264")


def _leg(frames: Frames) -> Frames:
    return through_codec(frames, "mpeg2")


def _held(frames: Frames) -> Frames:
    first = next(frames)
    for frame in itertools.chain([first], frames):
        yield replace(first, number=frame.number)


def _black(frames: Frames) -> Frames:
    for frame in _link(frames):
        assert frame.cb is not None
        grey = np.full_like(frame.cb, 128)
        black = np.full_like(frame.luma, 0 if frame.format.full_range else 16)
        yield replace(frame, luma=black, cb=grey, cr=grey)


def _starved(frames: Frames) -> Frames:
    return through_codec(frames, "mpeg2", quality=31, gop=4)


def _lossy(codec: str) -> Path:
    def lose_some(number: int, packets: list[bytes]) -> list[bytes]:
        # A frame's first packets stay, so that it is damaged, not lost. The last third of every
        # fifth frame goes.
        return packets if number % 5 else packets[: 1 + 2 * len(packets) // 3]

    return lambda frames: through_codec(frames, codec, damage=lose_some)


def _another_programme(frames: Frames) -> Frames:
    first = next(frames)
    others = zip(itertools.chain([first], frames), programme(first.format, seed=1), strict=False)
    return _link(other for _, other in others)


def _noisy(frames: Frames) -> Frames:
    random = np.random.default_rng(0)
    for frame in _link(frames):
        noise = NOISE_LEVELS * random.standard_normal(frame.luma.shape, np.float32)
        yield replace(frame, luma=np.clip(frame.luma + noise + 0.5, 0, 255).astype(np.uint8))


def _grey(frames: Frames) -> Frames:
    for frame in _link(frames):
        assert frame.cb is not None
        yield replace(frame, cb=np.full_like(frame.cb, 128), cr=np.full_like(frame.cb, 128))


def _interlaced(frames: Frames) -> Frames:
    """The programme's fields are alike, as on film, until this takes them a frame apart."""
    before: Frame | None = None
    for frame in frames:
        luma = frame.luma.copy()
        luma[::2], before = (before or frame).luma[::2], frame
        yield replace(frame, luma=luma)


def _deinterlaced_and_branded(frames: Frames) -> Frames:
    def processed(frame: Frame) -> Frame:
        luma, (height, width) = frame.luma.copy(), frame.luma.shape
        luma[1:-1:2] = (luma[:-2:2].astype(np.uint16) + luma[2::2] + 1) // 2
        luma[height // 16 : height // 5, width * 4 // 5 : width * 19 // 20] = 235
        return replace(frame, luma=luma)

    return _link(map(processed, frames))


def _as_sent(blocks: Sequence[Samples]) -> Samples:
    return blocks[0]


def _right_only(blocks: Sequence[Samples]) -> Samples:
    return np.stack((np.zeros_like(blocks[0][0]), blocks[0][1]))


def _late(blocks: Sequence[Samples]) -> Samples:
    return blocks[SOUND_LATE_FRAMES]


def shifted(frames: Frames) -> Frames:
    def rolled(plane: Plane | None, pixels: int) -> Plane | None:
        return None if plane is None else np.roll(plane, pixels, axis=1)

    for frame in frames:
        cb, cr = (rolled(plane, LEG_B_SHIFT // 2) for plane in (frame.cb, frame.cr))
        yield replace(frame, luma=np.roll(frame.luma, LEG_B_SHIFT, axis=1), cb=cb, cr=cr)


@dataclass(frozen=True, slots=True)
class Scene:
    seconds: float
    story: str = ""
    type: EventType | None = None
    subject: str = LINK
    origin: Origin = Origin.LINK
    source: Path = _untouched
    link: Path = _link
    leg_a: Path = _leg
    leg_b: Path = _leg
    sound: SoundPath = _as_sent

    @property
    def frames(self) -> int:
        return round(self.seconds * FPS)


LEAD_IN = Scene(1)
CALM = Scene(2.4)  # long enough for an alarm to clear
FAULTS = (
    Scene(1.2, "The link's decoder hangs", EventType.FREEZE, link=lambda f: _held(_link(f))),
    Scene(1.2, "The link goes black", EventType.PICTURE_LOSS, link=_black),
    Scene(1.4, "The link loses its colour", EventType.COLOUR, link=_grey),
    Scene(1, "Transport packets are lost", EventType.CORRUPTION, link=_lossy("h264")),
    Scene(1.6, "The encoder is starved of bits", EventType.BLOCKY, link=_starved),
    Scene(2.4, "The studio sends a still", EventType.FREEZE, origin=Origin.SOURCE, source=_held),
    Scene(2.4, "Another programme is switched in", EventType.MISMATCH, link=_another_programme),
    Scene(1, "The link loses its left channel", EventType.SILENCE, sound=_right_only),
    Scene(5.6, "The sound falls 320 ms behind", EventType.LIP_SYNC, sound=_late),
    Scene(5, "Noise gets into the link", EventType.QUALITY, link=_noisy),
    Scene(
        1,
        "Leg b of the pair loses packets",
        EventType.LEG_FAILURE,
        f"{PAIR}/b",
        leg_b=_lossy("mpeg2"),
    ),
)
# No fault, so it comes last: the box keeps the logo's place.
CONVERSION = Scene(
    5,
    "The link deinterlaces, and adds a logo. Neither is a fault",
    source=_interlaced,
    link=_deinterlaced_and_branded,
)
FIELDS_KEPT = Scene(4, source=_interlaced)  # which shows that the deinterlacer has gone again
