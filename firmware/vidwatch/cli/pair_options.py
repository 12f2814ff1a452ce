"""What `pair`, `shift` and `train` have in common."""

import argparse
import contextlib
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from vidwatch.cli.output_file import output_file
from vidwatch.config.pairs import MAX_DELAY_S, MAX_SHIFT
from vidwatch.errors import InputError
from vidwatch.frame import Frame, VideoFormat
from vidwatch.pair.legs import same_raster
from vidwatch_drivers.video.writer import VideoWriter, container_for


def shift(text: str) -> tuple[int, int]:
    try:
        x, y = map(int, text.split(","))
    except ValueError:
        x = y = MAX_SHIFT + 1
    if max(abs(x), abs(y)) > MAX_SHIFT:
        raise argparse.ArgumentTypeError(
            f"found {text!r}; expected X,Y in pixels, -{MAX_SHIFT} to {MAX_SHIFT}, such as 4,0"
        )
    return x, y


def delay(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= MAX_DELAY_S:
        raise argparse.ArgumentTypeError(f"found {text!r}; expected seconds, up to {MAX_DELAY_S}")
    return seconds


def add_leg_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--codec", choices=("mpeg2", "h264"), default="h264", help="the legs' codec (h264)"
    )
    parser.add_argument(
        "--shift-b",
        type=shift,
        default=(0, 0),
        metavar="X,Y",
        help="leg B is sent shifted so far right and down, wrapping round",
    )
    parser.add_argument(
        "--max-delay",
        type=delay,
        default=2.0,
        metavar="S",
        help="seconds that either leg may be late (2)",
    )


@contextlib.contextmanager
def video_output(output: str, format: VideoFormat) -> Iterator[VideoWriter]:
    container = container_for(Path(output))
    with output_file(output) as file, VideoWriter(file, format, container) as writer:
        yield writer


def like(format: VideoFormat, frames: Iterable[Frame], name: str) -> Iterator[Frame]:
    """The frames, as long as they keep the size and rate that they are to be compared at."""
    for frame in frames:
        if not same_raster(frame.format, format):
            raise InputError(
                f"{name}: frame {frame.number} is {frame.format} and not {format}; "
                "the videos must have one size and frame rate"
            )
        yield frame
