"""How the work on frames is timed, shed when time is short, and put in the background."""

import enum
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import ParamSpec, TypeVar

VQM_TURN_S = 5  # on for so long, then off; a score needs 4 s


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Shed(enum.IntEnum):
    """Work in the order that it is given up. Each level includes those before it."""

    NOTHING = 0
    CALIBRATION = 1
    VQM = 2
    BLOCKINESS = 3
    PSNR = 4

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(work.name.lower() for work in Shed if Shed.NOTHING < work <= self)

    # Both go by the source's frame numbers, so two ends that shed keep the same frames.
    def keeps_vqm(self, second: int) -> bool:
        return self < Shed.VQM or second // VQM_TURN_S % (2 if self < Shed.PSNR else 4) == 0

    def keeps_psnr(self, number: int) -> bool:
        return self < Shed.PSNR or number % 4 == 0


class Stopwatch:
    """Charges the time since the last lap to a stage."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._started_s = self._lap_s = 0.0
        self._spent_s: dict[str, float] = {}
        self._frames = 0

    def start(self) -> None:
        self._started_s = self._lap_s = self._clock()
        self._frames += 1

    def charge(self, stage: str, spent_s: float) -> None:
        """Work on this frame that was done before the start."""
        self._started_s -= spent_s
        self._spent_s[stage] = self._spent_s.get(stage, 0.0) + spent_s

    def lap(self, stage: str) -> None:
        before_s, self._lap_s = self._lap_s, self._clock()
        self._spent_s[stage] = self._spent_s.get(stage, 0.0) + self._lap_s - before_s

    @property
    def frame_s(self) -> float:
        return self._lap_s - self._started_s

    def take_means_ms(self) -> dict[str, float]:
        """Each stage's mean time a frame since the last call."""
        means = {stage: 1000 * spent / self._frames for stage, spent in self._spent_s.items()}
        self._spent_s, self._frames = {}, 0
        return means


class InlineExecutor(Executor):
    """Background work done on the spot, for files and simulations."""

    def submit(
        self, job: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(job(*args, **kwargs))
        return future
