"""A device node, and the few system calls through which all hardware is reached."""

import contextlib
import errno
import fcntl
import itertools
import os
import re
import select
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar

from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.mapping import Mapping
from vidwatch_drivers.capture.v4l2.structs import v4l2_capability

Argument = TypeVar("Argument")

# How drivers say "I have no such thing", or that a list has ended.
ABSENT = (errno.ENOTTY, errno.EINVAL, errno.ENODATA)


class System:
    """The tests put a fake kernel in its place."""

    has_coherent_dma = os.uname().machine == "x86_64"

    def open(self, path: Path) -> int:
        return os.open(path, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)

    def close(self, descriptor: int) -> None:
        os.close(descriptor)

    def ioctl(self, descriptor: int, request: int, argument: Any) -> None:
        fcntl.ioctl(descriptor, request, argument)

    def map(self, descriptor: int, offset: int, length: int) -> Mapping:
        return Mapping(descriptor, offset, length)

    def poll(self, wanted: dict[int, int], timeout_s: float) -> dict[int, int]:
        poll = select.poll()
        for descriptor, events in wanted.items():
            poll.register(descriptor, events)
        return dict(poll.poll(1000 * timeout_s))

    def find(self, pattern: str) -> list[Path]:
        """Paths under /dev or /sys, with video2 before video10."""
        return sorted(Path("/").glob(pattern.lstrip("/")), key=in_natural_order)

    def device_number(self, path: Path) -> int:
        try:
            return path.stat().st_rdev
        except OSError:
            return 0

    def read_bytes(self, path: Path) -> bytes:
        return path.read_bytes()

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


LINUX = System()


def in_natural_order(name: object) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(8), str(name))


class Node:
    def __init__(self, path: Path, system: System) -> None:
        self.path, self.system = path, system
        self.descriptor = system.open(path)

    def call(self, request: int, argument: Argument) -> Argument:
        self.system.ioctl(self.descriptor, request, argument)
        return argument

    def ask(self, request: int, argument: Argument) -> Argument | None:
        """As `call`, but None if the driver has no such thing."""
        try:
            return self.call(request, argument)
        except OSError as error:
            if error.errno in ABSENT:
                return None
            raise

    def each(self, request: int, argument: Callable[[int], Argument]) -> Iterator[Argument]:
        for index in itertools.count():
            if (answer := self.ask(request, argument(index))) is None:
                return
            yield answer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self.system.close(self.descriptor)


class Identity:
    """What a video node is. `buffer_type` is None unless it can stream in this direction."""

    def __init__(self, node: Node, *, output: bool = False) -> None:
        found = node.ask(api.VIDIOC_QUERYCAP, v4l2_capability()) or v4l2_capability()
        self.driver: str = found.driver.decode(errors="replace")
        self.card: str = found.card.decode(errors="replace")
        self.on_usb: bool = found.bus_info.startswith(b"usb")
        # `capabilities` speaks for the whole unit, and so for a USB grabber's metadata node too.
        able = found.device_caps if found.capabilities & api.CAP_DEVICE_CAPS else found.capabilities
        self.needs_pipeline = bool(able & api.CAP_IO_MC)
        captures = {
            api.CAP_VIDEO_CAPTURE: api.BUF_TYPE_VIDEO_CAPTURE,
            api.CAP_VIDEO_CAPTURE_MPLANE: api.BUF_TYPE_VIDEO_CAPTURE_MPLANE,
        }
        outputs = {
            api.CAP_VIDEO_OUTPUT: api.BUF_TYPE_VIDEO_OUTPUT,
            api.CAP_VIDEO_OUTPUT_MPLANE: api.BUF_TYPE_VIDEO_OUTPUT_MPLANE,
        }
        types = [kind for flag, kind in (outputs if output else captures).items() if able & flag]
        self.buffer_type = types[0] if types and able & api.CAP_STREAMING else None


def is_multiplanar(buffer_type: int) -> bool:
    return buffer_type in (api.BUF_TYPE_VIDEO_CAPTURE_MPLANE, api.BUF_TYPE_VIDEO_OUTPUT_MPLANE)


def explain(path: Path, error: OSError) -> str:
    if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"no device: {path} is missing or was unplugged"
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"no permission to use {error.filename or path}; the user needs the group video"
    if error.errno == errno.EBUSY:
        return f"{path} is in use by another program or input"
    if error.errno == errno.ENOMEM:
        return f"no memory for the buffers of {path}; on a Pi, allow 128 MB of CMA or more"
    return f"{path} failed: {error.strerror}"
