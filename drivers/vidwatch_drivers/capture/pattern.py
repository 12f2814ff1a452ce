"""A generated programme that links can lock and calibrate on, and that raises no alarm.

Each shot pans over a texture while textured discs cross it on courses of their own, so a delay
never looks like a shift. Speeds wander at random, and shots end in cuts. A frame costs little more
than one copy.
"""

import itertools
import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Frame, Plane, Scan, VideoFormat
from vidwatch_drivers.video.planes import chroma_shape, sample_type

TEXTURES = 4
DISCS = 5
SHOT_S = (1.5, 4.0)
SPEEDS = (0.03, 0.35)  # picture widths a second


def programme(format: VideoFormat, seed: int = 0) -> Generator[Frame, None, None]:
    """Endless 4:2:0 frames, each with its own pixels. Fields are taken at their own times."""
    random = np.random.default_rng(seed)
    side = 128 if format.width <= 128 else 512 if format.width <= 1024 else 1024
    textures = [_texture(side, random) for _ in range(TEXTURES)]
    fields = {
        Scan.PROGRESSIVE: [slice(None)],
        Scan.TOP_FIRST: [slice(0, None, 2), slice(1, None, 2)],
        Scan.BOTTOM_FIRST: [slice(1, None, 2), slice(0, None, 2)],
    }[format.scan]
    size = format.height, format.width
    shapes = size, chroma_shape(size, (2, 2)), chroma_shape(size, (2, 2))
    numbers = itertools.count()
    while True:
        textures = [*textures[1:], np.rot90(textures[0])]
        shot = _Shot(format, textures, random)
        for _ in range(math.ceil(random.uniform(*SHOT_S) * format.fps)):
            luma, cb, cr = (np.empty(shape, sample_type(format.depth)) for shape in shapes)
            for rows in fields:
                shot.advance(1 / format.fps / len(fields))
                shot.draw((luma, cb, cr), rows)
            number = next(numbers)
            yield Frame(format, luma, cb, cr, number, number / format.fps)


def _texture(side: int, random: np.random.Generator) -> NDArray[np.uint8]:
    """A seamless tile: noise with a natural picture's spectrum, and patches with sharp edges."""
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)).astype(np.float32)

    def noise(slope: float, lowest: float, highest: float) -> NDArray[np.float32]:
        amplitude = (frequency + lowest) ** -slope * np.exp(-((frequency / highest) ** 2))
        amplitude[0, 0] = 0
        parts = random.standard_normal((*frequency.shape, 2), np.float32)
        field = np.fft.irfft2(amplitude * parts.view(np.complex64)[..., 0])
        return np.asarray(field / field.std(), np.float32)

    tile = noise(1.3, 3 / side, 0.3) + 0.7 * np.tanh(12 * noise(1.0, 6 / side, 0.025))
    return np.asarray(128 + 127 * np.tanh(tile / 2.6), np.uint8)


class _Mover:
    """A point whose speed and heading wander. It moves at least a pixel at every step."""

    def __init__(self, width: int, random: np.random.Generator) -> None:
        self._width, self._random = width, random
        self.y, self.x = random.uniform(0, 8 * width, 2)
        self._heading = random.uniform(0, math.tau)
        self._pace = random.normal()

    def advance(self, seconds: float) -> None:
        turn, push = self._random.normal(0, math.sqrt(seconds), 2)
        self._heading += turn
        self._pace += 2.5 * push - 2 * seconds * self._pace
        slowest, fastest = SPEEDS
        speed = slowest * (fastest / slowest) ** (0.5 + 0.5 * math.tanh(self._pace))
        step = 1.5 + speed * self._width * seconds
        self.y += step * math.sin(self._heading)
        self.x += step * math.cos(self._heading)


class _Layer(_Mover):
    """Luma, Cb and Cr in new tones, tiled so that a window of `size` fits at any offset."""

    def __init__(
        self,
        format: VideoFormat,
        textures: list[NDArray[np.uint8]],
        size: tuple[int, int],
        random: np.random.Generator,
    ) -> None:
        super().__init__(format.width, random)
        self.size, self.side = size, len(textures[0])
        tones = [(random.uniform(16, 50), random.uniform(170, 235))]
        tones += [(hue - 30, hue + 30) for hue in random.uniform(108, 148, 2)]
        self.planes: list[Plane] = []
        for index, (low, high) in enumerate(tones):
            levels = np.linspace(low, high, 256)[:: random.choice([-1, 1])]
            if format.full_range and index == 0:
                levels = (levels - 16) * 255 / 219
            table = np.rint(levels * (1 << format.depth - 8)).astype(sample_type(format.depth))
            step = 2 if index else 1
            padding = [(0, length // step + 1) for length in size]
            self.planes.append(np.pad(table[textures[index][::step, ::step]], padding, "wrap"))


class _Shot:
    def __init__(
        self, format: VideoFormat, textures: list[NDArray[np.uint8]], random: np.random.Generator
    ) -> None:
        self._size = format.height, format.width
        self._ground = _Layer(format, textures, self._size, random)
        self._discs = []
        for _ in range(DISCS):
            diameter = 2 * math.ceil(random.uniform(0.08, 0.2) * min(self._size))
            top, left = random.integers(0, max(1, len(textures[0]) - diameter), 2)
            cuts = [each[top:, left:][:diameter, :diameter] for each in textures[::-1]]
            axis = np.linspace(-1, 1, diameter, dtype=np.float32) ** 2
            inside = axis[:, None] + axis <= 1
            self._discs.append((_Layer(format, cuts, inside.shape, random), inside))

    def advance(self, seconds: float) -> None:
        self._ground.advance(seconds)
        for disc, _ in self._discs:
            disc.advance(seconds)

    def draw(self, planes: tuple[Plane, Plane, Plane], rows: slice) -> None:
        for index, plane in enumerate(planes):
            step = 2 if index else 1
            ground = self._ground
            top, left = (int(at) % ground.side // step for at in (ground.y, ground.x))
            plane[rows] = ground.planes[index][top:, left:][: len(plane), : plane.shape[1]][rows]
            for disc, inside in self._discs:
                top, left = (
                    _bounced(at, length - len(inside)) // step
                    for at, length in zip((disc.y, disc.x), self._size, strict=True)
                )
                mask = inside[::step, ::step]
                window = plane[top:, left:][: len(mask), : len(mask)]
                own = slice((rows.start - top) % 2, None, 2) if rows.step else rows
                face = disc.planes[index][: len(mask), : len(mask)]
                np.copyto(window[own], face[own], where=mask[own])


def _bounced(position: float, room: int) -> int:
    """Where a point is that turns back at 0 and at `room`."""
    return abs(int(position) % (2 * room) - room)
