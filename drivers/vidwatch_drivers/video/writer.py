"""Writing video. Y4M is lossless; other containers get a high-quality H.264."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

import numpy as np

from vidwatch.errors import InputError
from vidwatch.frame import Frame, VideoFormat
from vidwatch_drivers.video import y4m
from vidwatch_drivers.video.planes import Subsampling, chroma_as, subsampling_of

if TYPE_CHECKING:
    from vidwatch_drivers.video.codec import FileEncoder

CONTAINERS = {".mkv": "matroska", ".mp4": "mp4", ".mov": "mov", ".ts": "mpegts", ".nut": "nut"}


def container_for(path: Path) -> str | None:
    """None stands for Y4M."""
    suffix = path.suffix.lower()
    if suffix not in ("", ".y4m", *CONTAINERS):
        raise InputError(f"{path}: the name must end in .y4m, {', '.join(CONTAINERS)}")
    return CONTAINERS.get(suffix)


class VideoWriter:
    """A path's suffix picks the container. An open file and `-` get `container`, or else Y4M.

    The chroma layout is the first frame's. An open file is flushed, and left open.
    """

    def __init__(
        self, target: str | Path | BinaryIO, format: VideoFormat, container: str | None = None
    ) -> None:
        self._format = format
        self._container = container
        self._encoder: FileEncoder | None = None
        self._subsampling: Subsampling | None = None
        self._started = False
        self._open = contextlib.ExitStack()
        if not isinstance(target, str | Path):
            self._file = target
        elif str(target) == "-":
            self._file = sys.stdout.buffer
        else:
            self._file = self._create(Path(target))

    def write(self, frame: Frame) -> None:
        format = self._format
        if frame.luma.shape != (format.height, format.width) or frame.format.depth != format.depth:
            raise InputError(f"the video changes from {format} to {frame.format}; a file cannot")
        if not self._started:
            self._start(subsampling_of(frame))
        if self._encoder:
            self._encoder.write(frame)
            return
        self._file.write(y4m.FRAME_MARK)
        chroma = chroma_as(frame, self._subsampling) if self._subsampling else ()
        for plane in (frame.luma, *chroma):
            rest = np.ascontiguousarray(plane).data.cast("B")
            while rest:  # an unbuffered pipe may take only a part
                rest = rest[self._file.write(rest) :]
        self._file.flush()

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _create(self, path: Path) -> BinaryIO:
        self._container = container_for(path)
        try:
            return self._open.enter_context(path.open("wb"))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None

    def _start(self, subsampling: Subsampling | None) -> None:
        self._started = True
        self._subsampling = subsampling if subsampling in (None, (2, 2), (1, 2)) else (1, 1)
        if self._container is None:
            self._file.write(y4m.header(self._format, self._subsampling))
            return
        from vidwatch_drivers.video.codec import FileEncoder  # PyAV is an optional extra

        layout = self._subsampling or (2, 2)
        self._encoder = FileEncoder(self._file, self._container, self._format, layout)
        self._open.callback(self._encoder.close)
