"""What a plant does to frames, in plain numpy."""

from dataclasses import replace

import numpy as np

from tests.support import pictures
from vidwatch.frame import Scan


def retimed(frames, rate):
    """At another frame rate, by showing the nearest frame."""
    step = frames[0].format.rate / rate
    format = replace(frames[0].format, rate=rate)
    count = int((len(frames) - 1) / step)
    return [frames[round(n * step)].relabelled(format, n, float(n / rate)) for n in range(count)]


def blended(frames, rate):
    """At another frame rate, by mixing the two frames round each moment."""
    step, mixed = frames[0].format.rate / rate, []
    for frame in retimed(frames, rate):
        first, share = divmod(frame.number * step, 1)
        one, two = (each.luma.astype(float) for each in frames[first : first + 2])
        mixed.append(replace(frame, luma=(one + float(share) * (two - one)).round().astype("u1")))
    return mixed


def field(frame, parity):
    """One field as a whole picture, with the lines between interpolated."""
    luma, rows = frame.luma.astype(np.uint16), np.arange(1 - parity, frame.format.height, 2)
    above, below = np.abs(rows - 1), rows + 1 - 2 * (rows + 1 == frame.format.height)
    luma[rows] = (luma[above] + luma[below] + 1) // 2
    return replace(frame, luma=luma.astype(np.uint8))


def deinterlaced(frames, parities=(0,)):
    rate = frames[0].format.rate * len(parities)
    format = replace(frames[0].format, rate=rate, scan=Scan.PROGRESSIVE)
    fields = [field(frame, parity) for frame in frames for parity in parities]
    return [each.relabelled(format, n, float(n / rate)) for n, each in enumerate(fields)]


def interlaced(frames):
    format = replace(frames[0].format, rate=frames[0].format.rate / 2, scan=Scan.TOP_FIRST)
    woven = []
    for n, (first, second) in enumerate(zip(frames[::2], frames[1::2], strict=False)):
        luma = first.luma.copy()
        luma[1::2] = second.luma[1::2]
        woven.append(replace(first, luma=luma).relabelled(format, n, n / format.fps))
    return woven


def in_bt601(frame):
    cb, cr = (plane.astype(float) - 128 for plane in (frame.cb, frame.cr))
    luma = frame.luma + (0.0993 * cb + 0.1917 * cr).repeat(2, 0).repeat(2, 1)
    planes = luma, 128 + 0.9899 * cb - 0.1107 * cr, 128 - 0.0725 * cb + 0.9834 * cr
    luma, cb, cr = (plane.round().clip(0, 255).astype(np.uint8) for plane in planes)
    return replace(frame, luma=luma, cb=cb, cr=cr)


def letterboxed(frame):
    width, height = frame.format.width, frame.format.height
    small, black = pictures.resized(frame, width, height * 3 // 4), pictures.flat(frame, "black")
    planes = {name: np.array(getattr(black, name)) for name in ("luma", "cb", "cr")}
    for name, plane in planes.items():
        plane[len(plane) // 8 : len(plane) * 7 // 8] = getattr(small, name)
    return replace(frame, **planes)


def branded(frame, opacity=1.0, top=0.06, left=0.8):
    """A white logo of 2 % of the picture."""
    luma, (height, width) = frame.luma.copy(), frame.luma.shape
    at = np.s_[
        round(top * height) : round((top + 0.14) * height),
        round(left * width) : round((left + 0.15) * width),
    ]
    luma[at] = luma[at] + opacity * (235.0 - luma[at])
    return replace(frame, luma=luma)


def during(frames, first, last, change):
    return [change(frame) if first <= n <= last else frame for n, frame in enumerate(frames)]
