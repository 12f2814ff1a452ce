"""Faults after the decoder, which teach the network more than one decoder's concealment."""

import random
from dataclasses import replace

import numpy as np

KINDS = ("freeze", "stale", "flat", "moved", "noise")


def spoil(frames, chance: random.Random, kind=None):
    """A copy of the frames with one fault of up to half a second."""
    kind = kind or chance.choice(KINDS)
    first = chance.randrange(5, len(frames) - 15)
    height, width = frames[0].luma.shape
    areas = [(0, 0, height, width)]
    if kind != "freeze":
        areas = [_area(chance, height, width) for _ in range(chance.choice((1, 1, 3, 12)))]
    noise = np.random.default_rng(chance.getrandbits(32))
    level = chance.choice(((16, 128, 128), (128, 128, 128), (0, 0, 0), None))
    level = level or [chance.randrange(16, 235) for _ in range(3)]
    roll = chance.randrange(-12, 12), chance.randrange(2, 24)
    spoilt = list(frames)
    for number in range(first, first + chance.randrange(3, 13)):
        planes = {}
        for index, name in enumerate(("luma", "cb", "cr")):
            plane, step = getattr(frames[number], name).copy(), 2 if index else 1
            if kind in ("freeze", "stale"):
                wrong = getattr(frames[first - 1], name)
            elif kind == "flat":
                wrong = np.full_like(plane, level[index])
            elif kind == "moved":
                wrong = np.roll(plane, (2 * roll[0] // step, 2 * roll[1] // step), (0, 1))
            else:
                wrong = np.clip(
                    plane + noise.integers(-4 * roll[1], 4 * roll[1], plane.shape), 0, 255
                )
            for top, left, bottom, right in areas:
                area = np.s_[top // step : bottom // step, left // step : right // step]
                plane[area] = wrong[area]
            planes[name] = plane
        spoilt[number] = replace(frames[number], **planes)
    return spoilt


def _area(chance, height, width):
    grid = chance.choice((16, 16, 2))
    top, left = (chance.randrange(0, side - 16, grid) for side in (height, width))
    rows, columns = (16 * chance.choice((1, 2, 4, 8)) for _ in range(2))
    return (
        (top, 0, top + rows, width)
        if chance.random() < 0.4
        else (top, left, top + rows, left + columns)
    )
