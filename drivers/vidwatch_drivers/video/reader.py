"""Reading a video file or pipe at full speed."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Self

from vidwatch.errors import InputError, VidwatchError
from vidwatch.frame import Frame
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video import y4m
from vidwatch_drivers.video.cut_off import check_whole
from vidwatch_drivers.video.findings import Findings
from vidwatch_drivers.video.stream import ByteStream, name_of

if TYPE_CHECKING:
    from vidwatch_drivers.video.container import ContainerReader
    from vidwatch_drivers.video.transport import TransportReader


class VideoFile:
    """The frames of a file, a FIFO or (`-`) standard input, numbered from 0 as they are decoded.

    `format` is the first frame's; a later frame may carry another. `frame_count` is an estimate.
    Frames can be read once, and each keeps its own pixels. Every failure is an InputError that
    names the file. Setting `stop` from another thread ends the wait on a silent pipe.

    `service` is read if the file is a transport stream that has it; `findings` tells whether it
    did, and is complete once the last frame has been read. As frames are read, `sound` is
    given the packets of its track.

    `may_repeat` is for a caller that would open the file again at its end. Where it is cheaper
    and comes to the same, the frames then start again from 0 by themselves.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        service: int | str | None = None,
        stop: threading.Event | None = None,
        sound: SoundTap | None = None,
        may_repeat: bool = False,
    ) -> None:
        self.name = name_of(path)
        self.findings = Findings()
        with contextlib.ExitStack() as stack, self._naming_the_file():
            stream = stack.enter_context(contextlib.closing(ByteStream(path, stop)))
            self.is_pipe = stream.size is None
            reader = _reader(stream, service, self.findings, sound, may_repeat)
            self._frames = stack.enter_context(contextlib.closing(reader.frames()))
            self._first = next(self._frames, None)
            if self._first is None:
                raise InputError("has no picture that can be decoded")
            self.format, self.frame_count = self._first.format, reader.frame_count
            self._open = stack.pop_all()

    def __iter__(self) -> Iterator[Frame]:
        return self

    def __next__(self) -> Frame:
        if self._first is not None:
            frame, self._first = self._first, None
            return frame
        try:
            frame_or_end = next(self._frames, None)
        except (InputError, OSError):
            with self._naming_the_file():  # only now, as entering it would slow every frame
                raise
        if frame_or_end is None:
            self.close()
            raise StopIteration
        return frame_or_end

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._open.close()

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None


def _reader(
    stream: ByteStream,
    service: int | str | None,
    findings: Findings,
    sound: SoundTap | None,
    may_repeat: bool,
) -> "y4m.Y4mReader | TransportReader | ContainerReader":
    head = stream.peek(len(y4m.MAGIC))
    if not head:
        raise InputError("is empty")
    if head == y4m.MAGIC:
        if sound:
            sound.tracks = 0
        return y4m.Y4mReader(stream)
    try:
        from vidwatch_drivers.video.container import ContainerReader
        from vidwatch_drivers.video.transport import TransportReader, survey
    except ImportError as error:
        raise VidwatchError(
            f"{stream.name}: all but Y4M needs PyAV ({error}); install vidwatch's [video] extra"
        ) from None
    check_whole(stream)
    if found := survey(stream, service, findings):
        return TransportReader(stream, found, findings, sound)
    return ContainerReader(stream, findings, sound, may_repeat=may_repeat)
