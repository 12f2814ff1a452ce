"""The protocols that drivers implement."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from vidwatch.errors import VidwatchError
from vidwatch.events import Alarm, State

if TYPE_CHECKING:
    from vidwatch.frame import Frame
    from vidwatch.sound import Sound
    from vidwatch.status import StreamStatus

OnPackets = Callable[[bytes, float], None]  # transport packets as they come, and the time


class NoSignal(VidwatchError):
    """No frame came. The message says why, in words for the engineer on site."""


class Withheld(NoSignal):
    """This box cannot pass on what comes, or not yet. That is no fault of the signal."""


class Source(Protocol):
    """A source of frames. Making one opens nothing."""

    def read(self, timeout_s: float) -> "Frame":
        """Wait for the next frame, or raise NoSignal after about `timeout_s`.

        A source opens and reopens itself, with back-off, so the caller just reads again.
        """

    def close(self) -> None: ...


@runtime_checkable
class CheckedSource(Source, Protocol):
    """A source whose video comes in a transport stream."""

    def stream_status(self) -> "StreamStatus": ...


class SoundSource(Protocol):
    """A source of sound, for a thread of its own. Making one opens nothing."""

    def read(self, timeout_s: float) -> "Sound | None":
        """The next block, or None if there is none yet.

        Raises NoSignal once the sound has stopped, which is a silence, and Withheld while this
        box cannot capture it, which is not. The caller just reads again.
        """

    def close(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Panel:
    """What one output has to show now: only the alarms that it is tied to."""

    box: str
    time: datetime
    state: State
    alarms: tuple[Alarm, ...]
    proven: bool  # the video has been seen good since the start, and the box is still watching
    selects_b: bool = False  # for a changeover contact

    @property
    def is_healthy(self) -> bool:
        """Whether an alarm contact is energised."""
        return self.proven and not self.alarms


class Sink(Protocol):
    """A sink of alarm states. Making one opens nothing."""

    def show(self, panel: Panel, now_s: float) -> None:
        """Called on the sink's own thread at each change, and ten times a second in between.

        Raises OSError if the device fails; a later call reopens it and sends every state again.
        """

    def close(self) -> None:
        """Leave any contact in alarm."""
