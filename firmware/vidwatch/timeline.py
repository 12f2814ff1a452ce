"""Frame numbers that keep pace with time, so that a link's delay outlasts a stalled capture."""

from vidwatch.frame import Frame

STALL_S = 0.25  # longer than any jitter in capture times


class Numbering:
    """A device counts only the frames that it saw. Those that it missed become a gap here."""

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None
        self._missed = 0

    def place(self, frame: Frame) -> tuple[Frame, int]:
        """The frame with its number, and how many frames just before it this box dropped."""
        dropped = 0
        if self._last:
            step, elapsed_s = frame.number - self._last[0], frame.time_s - self._last[1]
            dropped = max(0, step - 1)
            if (stall_s := elapsed_s - step / frame.format.fps) > STALL_S:
                self._missed += round(stall_s * frame.format.fps)
        self._last = frame.number, frame.time_s
        if self._missed:
            frame = frame.relabelled(frame.format, frame.number + self._missed, frame.time_s)
        return frame, dropped
