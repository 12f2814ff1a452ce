"""From an input's settings to its driver."""

import os
from fractions import Fraction
from pathlib import Path

from vidwatch.config.sources import SourceSettings
from vidwatch.daemon.pipe_feed import PipeFeed
from vidwatch.frame import VideoFormat
from vidwatch.ports import NoSignal, Source
from vidwatch_drivers.capture.camera import CameraFeed
from vidwatch_drivers.capture.paced import PacedFeed, played
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.capture.reopening import Feed, ReopeningSource
from vidwatch_drivers.video.stream import STANDARD_INPUT

CAMERA_FORMAT = VideoFormat(1280, 720, Fraction(25))


def make_source(settings: SourceSettings) -> Source:
    """Opens nothing: the first read does."""
    return ReopeningSource(
        settings.summary, lambda: _open_feed(settings), correct=settings.corrected
    )


def _open_feed(settings: SourceSettings) -> Feed:
    format = settings.stated_format
    if settings.file is not None:
        return _open_file(settings.file, loop=settings.loop)
    if settings.pattern and format:
        return PacedFeed(programme(format, settings.seed))
    if settings.camera is not None:
        return CameraFeed(settings.camera, format or CAMERA_FORMAT)
    raise NoSignal("V4L2")


def _open_file(path: Path, *, loop: bool) -> Feed:
    if path.name == STANDARD_INPUT:  # the loader has put the YAML file's folder in front
        return PipeFeed(Path(STANDARD_INPUT))
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 - these never raise
        return PipeFeed(path)
    return PacedFeed(played(path, loop=loop))
