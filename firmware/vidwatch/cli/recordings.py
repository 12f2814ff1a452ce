"""The files that one command reads: the service to take, and what reading them has shown."""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict

from vidwatch.errors import InputError
from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import Frame
from vidwatch.outages import Outages
from vidwatch.status import StreamStatus, errors_in_words
from vidwatch.tracking import RunTracker
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.transport.tables import listed
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.scaling import kept_at

LOSSES_APART_S = 1.0  # at most, to be one event


def add_service_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--service",
        type=lambda text: int(text) if text.isascii() and text.isdecimal() else text,
        metavar="N",
        help="the service to read from a multiplex, by number or name",
    )


class Recordings:
    """A file may be opened again. What is told of it is from its latest reading."""

    def __init__(
        self, paths: Sequence[str], service: int | str | None, *, is_required: bool = True
    ) -> None:
        self._paths, self._service = paths, service
        self._is_required = is_required and service is not None
        self.outages: dict[int, Outages] = {}  # of those that were read as `comparable`
        self._videos: dict[int, VideoFile] = {}
        self._sounds: dict[int, SoundTap | None] = {}

    def open(self, index: int, sound: SoundTap | None = None) -> VideoFile:
        if url := re.match(r"(udp|rtp|srt)://", self._paths[index]):  # it may hold a passphrase
            raise InputError(
                f"{url[0]} is a live stream: record it, or give it to a box's `stream`"
            )
        video = VideoFile(self._paths[index], service=self._service, sound=sound)
        self._videos[index], self._sounds[index] = video, sound
        videos = self._videos.values()
        is_absent = not any(each.findings.has_service for each in videos)
        if self._is_required and is_absent and len(videos) == len(self._paths):
            video.close()
            raise InputError(f"there is no service {self._service}: {self._services()}")
        return video

    @property
    def note(self) -> str:
        """What was not read, and why."""
        notes = (
            f"{video.name}: {note}"
            for index, video in sorted(self._videos.items())
            for note in (*video.findings.notes.values(), self._sound_note(index))
            if note
        )
        return "; ".join(dict.fromkeys(notes))

    def stream(self, index: int) -> StreamStatus | None:
        return self._videos[index].findings.stream

    def stream_events(self, index: int, origin: Origin) -> list[Event]:
        video, tracker = self._videos[index], RunTracker(origin, EventType.STREAM_ERROR)
        for number in video.findings.losses:
            tracker.close_after(round(LOSSES_APART_S * video.format.fps), number)
            tracker.extend(number, detail="packets of the service are lost or damaged")
        tracker.close()
        return tracker.take_events()

    def comparable(self, index: int, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The frames of that open file at one size, and with room for its outages."""
        video = self._videos[index]
        self.outages[index] = Outages()
        return self.outages[index].spaced(kept_at(video.format, frames, video.findings))

    def _sound_note(self, index: int) -> str:
        return tap.note if (tap := self._sounds[index]) else ""

    def _services(self) -> str:
        return "; ".join(
            f"{video.name} has {listed(video.findings.services) or 'none'}"
            for _, video in sorted(self._videos.items())
        )


def stream_json(stream: StreamStatus | None) -> dict[str, object] | None:
    if stream is None:
        return None
    return asdict(stream) | {"kbps": stream.kbps and round(stream.kbps, 1)}


def stream_words(stream: StreamStatus) -> str:
    name = f" ({stream.service_name})" if stream.service_name else ""
    rate = f", {stream.kbps:.0f} kb/s" if stream.kbps else ""
    errors = errors_in_words(stream.errors_since(StreamStatus()))
    return f"service {stream.service}{name}{rate}, {errors or 'no errors'}"
