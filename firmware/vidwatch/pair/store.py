"""A pair's frame store: its buffers, and how many of them it may need."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Self

from vidwatch.frame import Frame
from vidwatch.pair.evidence import BRIEF_FRAMES
from vidwatch.pair.pixels import frame_like, layout_of, shift_into

SPARE_BUFFERS = 6
STRAINED_WAITS = 4  # on a box that is running late, a silent leg may be only a stalled thread
PAST_FRAMES = 2  # of each leg, for its motion


@dataclass(frozen=True, slots=True)
class Timing:
    """All in frames."""

    reach: int  # the longest delay
    wait: int  # for a leg's next frame, before the leg counts as silent
    lag: int  # for a change of delay to show
    look_ahead: int  # for a verdict

    @classmethod
    def live(cls, fps: float, max_delay_s: float) -> Self:
        return cls(
            reach=math.ceil(max_delay_s * fps) + 2,
            wait=max(3, round(0.25 * fps)),
            lag=max(1, round(0.12 * fps)),
            look_ahead=max(1, round(0.12 * fps)),
        )

    @property
    def patience(self) -> int:
        """How long legs may differ before that cannot be their delay."""
        return self.reach + self.lag + self.look_ahead + BRIEF_FRAMES

    @property
    def longest_gap(self) -> int:
        """Beyond this, how many frames were lost makes no difference."""
        return self.reach + STRAINED_WAITS * self.wait

    def frames_held(self, delay: int) -> int:
        return delay + self.wait + 2 * (self.lag + self.look_ahead + PAST_FRAMES + 2)


class FrameStore:
    """Buffers are made as they are needed and used again, so a short delay takes little memory.

    One thread may `keep` while another calls `release`.
    """

    def __init__(self, shift: tuple[int, int] = (0, 0)) -> None:
        """`shift` is how the frames were sent; it is undone."""
        self._back = -shift[0], -shift[1]
        self._spare: deque[Frame] = deque(maxlen=SPARE_BUFFERS)

    def keep(self, frame: Frame) -> Frame:
        spare = self._spare.pop() if self._spare else None
        if spare is None or layout_of(spare) != layout_of(frame):
            spare = frame_like(frame)
        shift_into(frame, self._back, spare)
        return replace(frame, luma=spare.luma, cb=spare.cb, cr=spare.cr)

    def release(self, frame: Frame) -> None:
        self._spare.append(frame)
