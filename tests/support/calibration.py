"""Links that move, rescale and re-level a picture, made with Pillow and not with our resampler."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from vidwatch.frame import Frame, Scan
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.solve import SampledFrame
from vidwatch.link.calibration.wire import CalibrationSampler, decode_sample
from vidwatch.picture.unpack import Unpacker


@dataclass(frozen=True)
class Link:
    shift: tuple = (0, 0)  # right and down
    scale: tuple = (1, 1)  # on top of any change of size
    gain: float = 1
    offset: float = 0
    size: float = 1  # of the received frame
    limits: tuple = (0, 255)
    by_field: bool = False

    def format(self, source):
        width, height = (round(side * self.size) for side in (source.width, source.height))
        return replace(source, width=width, height=height, depth=8)

    def _scaled(self, source):
        received = self.format(source)
        sides = zip((received.width, received.height), self.scale, strict=True)
        step = 4 if self.by_field else 2
        return [side + step * round(side * (scale - 1) / step) for side, scale in sides]

    def truth(self, source):
        width, height = self._scaled(source)
        scales = (width / source.width, height / source.height)
        return Correction(*self.shift, *scales, self.gain, self.offset)

    def carry(self, luma, source):
        """Black fills in where the picture has moved away."""
        received, (width, height) = self.format(source), self._scaled(source)
        levels = np.clip(np.rint(np.arange(256) * self.gain + self.offset), *self.limits)
        picture = _resized(luma, width, height, self.by_field).point(levels.astype(int).tolist())
        canvas = Image.new("L", (received.width, received.height), 16)
        left, top = (received.width - width) // 2, (received.height - height) // 2
        canvas.paste(picture, (left + self.shift[0], top + self.shift[1]))
        return np.array(canvas)


def _resized(luma, width, height, by_field):
    if not by_field:
        return Image.fromarray(luma).resize((width, height), Image.Resampling.BICUBIC)
    woven = np.empty((height, width), np.uint8)
    for parity in (0, 1):
        # A field's lines lie a quarter of their spacing above or below those of a half-size frame.
        field = np.pad(luma[parity::2], ((2, 2), (0, 0)), mode="edge")
        top = 2 + (parity - 0.5) / 2 * (luma.shape[0] / height - 1)
        box = (0, top, luma.shape[1], top + luma.shape[0] // 2)
        resized = Image.fromarray(field).resize((width, height // 2), Image.Resampling.BICUBIC, box)
        woven[parity::2] = resized
    return Image.fromarray(woven)


def interlaced(lumas):
    """Top field first, from pictures at twice the frame rate."""
    lumas = iter(lumas)
    for first, second in zip(lumas, lumas, strict=False):
        woven = second.copy()
        woven[::2] = first[::2]
        yield woven


def reframed(lumas, scan=Scan.TOP_FIRST):
    """One field late and so one line up or down, as when an analogue hop swaps the fields."""
    first, before = int(scan is Scan.BOTTOM_FIRST), None
    for luma in lumas:
        woven = luma.copy()
        woven[1 - first :: 2] = (luma if before is None else before)[1 - first :: 2]
        before = luma
        yield np.roll(woven, 1, axis=0)


def frames_of(lumas, format):
    return (Frame(format, luma, None, None, n, n / format.fps) for n, luma in enumerate(lumas))


def sample_of(luma, format, number):
    picture = Unpacker(format).unpack(Frame(format, luma, None, None, number, 0.0))
    return decode_sample(CalibrationSampler(format).sample(picture))


def sightings_of(sent, arrived, format, every):
    """From two aligned streams of luma, one in each `every` frames."""
    recent, sampled = deque(maxlen=3), []
    for number, pair in enumerate(zip(sent, arrived, strict=True)):
        recent.append(pair)
        if number >= 2 and (number - 2) % every == 0:
            before, now, after = (luma for _, luma in recent)
            neighbours = (before, after) if format.interlaced else ()
            sampled.append(
                SampledFrame(sample_of(recent[1][0], format, number - 1), now, *neighbours)
            )
    return sampled


def errors(found, truth):
    """The worse axis's shift and scale errors, and those of gain and offset."""
    return (
        max(abs(found.shift_x - truth.shift_x), abs(found.shift_y - truth.shift_y)),
        max(abs(found.scale_x - truth.scale_x), abs(found.scale_y - truth.scale_y)),
        abs(found.gain - truth.gain),
        abs(found.offset - truth.offset),
    )


def scene(width, height, count, seed=0, pan=(3, 1)):
    """Luma with detail at every scale: a pan, and a patch that moves against it."""
    random = np.random.default_rng(seed)
    size = (width + abs(pan[0]) * count, height + abs(pan[1]) * count)
    world = np.full(size[::-1], 125.0)
    for cell, strength in ((96, 35), (24, 18), (8, 10), (3, 5)):
        knots = random.standard_normal((size[1] // cell + 2, size[0] // cell + 2), np.float32)
        world += strength * np.array(Image.fromarray(knots).resize(size, Image.Resampling.BICUBIC))
    world = world.clip(24, 230).astype(np.uint8)
    for n in range(count):
        luma = world[n * pan[1] :, n * pan[0] :][:height, :width].copy()
        left = (width - 40) - 5 * n % (width - 40)
        luma[height // 3 :, left:][:40, :40] = world[:40, :40]
        yield luma
