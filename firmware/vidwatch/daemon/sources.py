"""From an input's settings to its driver."""

import contextlib
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path

from vidwatch.config.sources import SourceSettings
from vidwatch.frame import VideoFormat
from vidwatch.ports import Source
from vidwatch_drivers.capture.camera import CameraFeed
from vidwatch_drivers.capture.paced import PacedFeed, played
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.capture.pipe import PipeFeed
from vidwatch_drivers.capture.reopening import Feed, ReopeningSource
from vidwatch_drivers.capture.v4l2.feed import V4l2Capture
from vidwatch_drivers.capture.v4l2.setup import CaptureOptions
from vidwatch_drivers.video.stream import STANDARD_INPUT

CAMERA_FORMAT = VideoFormat(1280, 720, Fraction(25))


def make_source(settings: SourceSettings) -> Source:
    """Opens nothing: the first read does."""
    if url := settings.url:
        from vidwatch_drivers.capture.network.source import StreamSource  # it needs PyAV

        return StreamSource(
            url, service=settings.service, interface=settings.interface, correct=settings.corrected
        )
    return ReopeningSource(settings.summary, _opener(settings), correct=settings.corrected)


def _opener(settings: SourceSettings) -> Callable[[], Feed]:
    format = settings.stated_format
    if settings.file is not None:
        return partial(_open_file, settings.file, loop=settings.loop)
    if settings.pattern and format:
        return lambda: PacedFeed(programme(format, settings.seed))
    if settings.camera is not None:
        return partial(CameraFeed, settings.camera, format or CAMERA_FORMAT)
    options = CaptureOptions(
        settings.device or settings.hdmi or 0,
        settings.connector,
        format,
        settings.pixel_format,
        settings.lanes,
        settings.edid,
        settings.keep_edid,
    )
    return V4l2Capture(options).open


def _open_file(path: Path, *, loop: bool) -> Feed:
    if path.name == STANDARD_INPUT:  # the loader has put the YAML file's folder in front
        return PipeFeed(Path(STANDARD_INPUT))
    with contextlib.suppress(OSError):  # the reader will say what is wrong
        if path.is_fifo():
            return PipeFeed(path)
    return PacedFeed(played(path, loop=loop))
