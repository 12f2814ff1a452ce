"""Frames made from other frames. Levels are on the 8-bit scale, whatever the depth."""

from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vidwatch_drivers.video.planes import sample_type

# Y, Cb, Cr. Green is what a buffer of zeros shows.
COLOURS = {
    "black": (16, 128, 128),
    "grey": (128, 128, 128),
    "blue": (41, 240, 110),
    "green": (0, 0, 0),
}
BARS = [  # EBU 75 %
    (235, 128, 128), (162, 44, 142), (131, 156, 44), (112, 72, 58),
    (84, 184, 198), (65, 100, 212), (35, 212, 114), (16, 128, 128),
]  # fmt: skip


def showing(frame, other):
    """`other`'s picture at `frame`'s place in time."""
    return replace(other, number=frame.number, time_s=frame.time_s, timecode=frame.timecode)


def flat(frame, colour):
    levels = list(COLOURS[colour] if isinstance(colour, str) else (colour, 128, 128))
    if colour == "black" and frame.format.full_range:
        levels[0] = 0
    return _each_plane(frame, lambda plane, n: np.full_like(plane, _code(frame, levels[n])))


def bars(frame):
    def draw(plane, n):
        row = np.array(BARS)[np.arange(plane.shape[1]) * len(BARS) // plane.shape[1], n]
        return np.tile(_code(frame, row).astype(plane.dtype), (len(plane), 1))

    return _each_plane(frame, draw)


def slate(frame, text="BACK SOON", colour="blue"):
    ground = flat(frame, colour)
    height, width = frame.luma.shape
    ink = Image.new("1", (width, height))
    font = ImageFont.load_default(max(8, height // 8))
    ImageDraw.Draw(ink).text((width / 2, height / 2), text, 1, font, anchor="mm")
    ground.luma[np.asarray(ink)] = _code(frame, 235)
    return ground


def noisy(frame, sigma, random):
    """Normal noise on the luma; but a sigma of 1 stands for an even choice of -1, 0 and +1."""
    if not sigma:
        return frame
    if sigma == 1:
        noise = random.integers(-1, 2, frame.luma.shape, np.int16)
    else:
        noise = sigma * random.standard_normal(frame.luma.shape, np.float32)
    luma = np.rint(frame.luma + _code(frame, noise)).clip(0, (1 << frame.format.depth) - 1)
    return replace(frame, luma=luma.astype(frame.luma.dtype))


def overlaid(frame, other, part, share):
    """`frame`, with `other` over its top, bottom, left or right, or the whole of it."""
    if part == "whole":
        return other

    def paste(plane, n):
        rows, columns = (round(share * side) for side in plane.shape)
        where = {
            "top": np.s_[:rows],
            "bottom": np.s_[len(plane) - rows :],
            "left": np.s_[:, :columns],
            "right": np.s_[:, plane.shape[1] - columns :],
        }[part]
        plane = plane.copy()
        plane[where] = (other.luma, other.cb, other.cr)[n][where]
        return plane

    return _each_plane(frame, paste)


def mosaic(frame, size, shift=0):
    luma = frame.luma.astype(np.float32)
    for axis, side in enumerate(luma.shape):
        blocks = (np.arange(side) - shift) // size
        _, starts, sizes = np.unique(blocks, return_index=True, return_counts=True)
        means = np.add.reduceat(luma, starts, axis) / np.expand_dims(sizes, 1 - axis)
        luma = np.repeat(means, sizes, axis)
    return replace(frame, luma=np.rint(luma).astype(frame.luma.dtype))


def rolled(frame, shift):
    """Moved right and down, wrapping round. An interlaced picture keeps its fields."""
    down = shift - shift % 2 if frame.format.interlaced else shift
    return replace(frame, luma=np.roll(frame.luma, (down, shift), (0, 1))) if shift else frame


def resized(frame, width, height):
    if frame.luma.shape == (height, width):
        return frame

    def resize(plane, n):
        size = (-(-width // 2), -(-height // 2)) if n else (width, height)
        scaled = Image.fromarray(plane.astype(np.float32)).resize(size, Image.Resampling.BICUBIC)
        return np.rint(scaled).clip(0, (1 << frame.format.depth) - 1).astype(plane.dtype)

    format = replace(frame.format, width=width, height=height)
    return replace(_each_plane(frame, resize), format=format)


def at_depth(frame, depth):
    if depth == frame.format.depth:
        return frame

    def convert(plane, n):
        return (plane.astype(np.uint32) << depth >> frame.format.depth).astype(sample_type(depth))

    return replace(_each_plane(frame, convert), format=replace(frame.format, depth=depth))


def _code(frame, level):
    return level * (1 << frame.format.depth - 8)


def _each_plane(frame, change):
    luma, cb, cr = (
        None if plane is None else change(plane, n)
        for n, plane in enumerate((frame.luma, frame.cb, frame.cr))
    )
    return replace(frame, luma=luma, cb=cb, cr=cr)
