"""From an input's settings to its driver."""

import contextlib
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path

from vidwatch.config.sources import SourceSettings
from vidwatch.frame import VideoFormat
from vidwatch.ports import OnPackets, Source
from vidwatch_drivers.capture.camera import CameraFeed
from vidwatch_drivers.capture.paced import PacedFeed, played
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.capture.pipe import PipeFeed
from vidwatch_drivers.capture.reopening import Feed, ReopeningSource
from vidwatch_drivers.capture.v4l2.feed import V4l2Capture
from vidwatch_drivers.capture.v4l2.setup import CaptureOptions
from vidwatch_drivers.sound.pattern import with_tune
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.stream import STANDARD_INPUT

CAMERA_FORMAT = VideoFormat(1280, 720, Fraction(25))


def make_source(
    settings: SourceSettings, sound: SoundTap | None = None, on_packets: OnPackets | None = None
) -> Source:
    """Opens nothing: the first read does. `sound` is fed as the video is read."""
    if url := settings.url:
        from vidwatch_drivers.capture.network.source import StreamSource  # it needs PyAV

        return StreamSource(
            url,
            service=settings.service,
            interface=settings.interface,
            sound=sound,
            on_packets=on_packets,
            correct=settings.corrected,
        )
    return ReopeningSource(settings.summary, _opener(settings, sound), correct=settings.corrected)


def _opener(settings: SourceSettings, sound: SoundTap | None) -> Callable[[], Feed]:
    format = settings.stated_format
    if settings.file is not None:
        return partial(_open_file, settings.file, sound, loop=settings.loop)
    if settings.pattern and format:
        return lambda: PacedFeed(
            with_tune(programme(format, settings.seed), settings.seed, sound), sound=sound
        )
    if settings.camera is not None:
        return partial(CameraFeed, settings.camera, format or CAMERA_FORMAT)
    return V4l2Capture(capture_options(settings)).open


def capture_options(settings: SourceSettings) -> CaptureOptions:
    return CaptureOptions(
        settings.device or settings.hdmi or 0,
        settings.connector,
        settings.stated_format,
        settings.pixel_format,
        settings.lanes,
        settings.edid,
        settings.keep_edid,
        settings.buffers,
    )


def _open_file(path: Path, sound: SoundTap | None, *, loop: bool) -> Feed:
    if path.name == STANDARD_INPUT:  # the loader has put the YAML file's folder in front
        return PipeFeed(Path(STANDARD_INPUT), sound)
    with contextlib.suppress(OSError):  # the reader will say what is wrong
        if path.is_fifo():
            return PipeFeed(path, sound)
    return PacedFeed(played(path, loop=loop, sound=sound), sound=sound)
