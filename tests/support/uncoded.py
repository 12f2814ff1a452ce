"""All that reading a file gives, so that our readers of uncoded video can be held to FFmpeg's."""

import zlib
from dataclasses import dataclass, field, replace
from unittest import mock

from vidwatch.errors import InputError
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.uncoded import direct


@dataclass
class Read:
    frames: list = field(default_factory=list)
    sound: list = field(default_factory=list)
    notes: dict = field(default_factory=dict)
    error: str = ""


def all_that_is_read(path, once_open=lambda: None):
    read = Read()
    tap = SoundTap(lambda each: read.sound.append(replace(each, samples=_digest(each.samples))))
    try:
        with VideoFile(path, sound=tap) as video:
            once_open()
            read.notes = video.findings.notes
            for frame in video:
                tap.show(frame, frame.pts_s)
                planes = {name: _digest(getattr(frame, name)) for name in ("luma", "cb", "cr")}
                read.frames.append(replace(frame, **planes))
    except InputError as error:
        read.error = str(error)
    tap.finish()
    read.sound = [repr(each) for each in read.sound]
    return read


def by_ffmpeg_alone(path, **more):
    with mock.patch.dict(direct.FINDERS, clear=True):
        return all_that_is_read(path, **more)


def _digest(array):
    return None if array is None else (array.shape, zlib.crc32(array.tobytes()))
