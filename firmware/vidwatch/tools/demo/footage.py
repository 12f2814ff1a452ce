"""What the demo transmits: endless 8-bit frames that two cores can code and watch in real time."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from PIL import Image

from vidwatch.frame import Frame, Plane, Scan, VideoFormat
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.planes import chroma_as, chroma_shape
from vidwatch_drivers.video.reader import VideoFile

FPS = 25
GENERATED = VideoFormat(512, 288, Fraction(FPS))  # and larger files are scaled down to its area
LOOP_S = 12  # the loop is kept in memory
LOADING_LIMIT_S = 7  # of CPU time; a file that is slow to decode gives a shorter loop


@dataclass(frozen=True, slots=True)
class Footage:
    format: VideoFormat
    frames: Iterator[Frame]
    description: str


def generated() -> Footage:
    return Footage(GENERATED, programme(GENERATED), f"the generated programme, {GENERATED}")


def looped(video: VideoFile) -> Footage:
    original, format = video.format, _playable(video.format)
    deadline_s = time.process_time() + LOADING_LIMIT_S
    frames: list[Frame] = []
    for frame in itertools.islice(video, 0, None, max(1, round(original.fps / FPS))):
        frames.append(_converted(frame, format))
        if len(frames) == LOOP_S * FPS or (len(frames) > FPS and time.process_time() > deadline_s):
            break
    how = "scaled down to" if format.width < original.width else "played as"
    change = "" if format == original else f", {how} {format}"
    description = f"{video.name}, {original}{change}; a loop of {len(frames) / FPS:g} s"
    return Footage(format, itertools.cycle(frames), description)


def _playable(format: VideoFormat) -> VideoFormat:
    format = replace(format, rate=Fraction(FPS), depth=8)
    scale = (GENERATED.width * GENERATED.height / (format.width * format.height)) ** 0.5
    if scale >= 1:
        return format
    width, height = (max(16, 2 * round(scale * side / 2)) for side in (format.width, format.height))
    return replace(format, width=width, height=height, scan=Scan.PROGRESSIVE)


def _converted(frame: Frame, format: VideoFormat) -> Frame:
    def resized(plane: Plane, shape: tuple[int, int]) -> Plane:
        image = Image.fromarray((plane >> frame.format.depth - 8).astype(np.uint8))
        return np.asarray(image.resize(shape[::-1], Image.Resampling.BILINEAR, reducing_gap=1))

    size = format.height, format.width
    cb, cr = (resized(plane, chroma_shape(size, (2, 2))) for plane in chroma_as(frame, (2, 2)))
    return Frame(format, resized(frame.luma, size), cb, cr, frame.number, frame.time_s)
