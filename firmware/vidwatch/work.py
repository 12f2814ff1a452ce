"""How the work on frames is timed, shed when time is short, and put in the background."""

import enum
import logging
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import ParamSpec, TypeVar

FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 300.0
VQM_TURN_S = 5  # on for so long, then off; a score needs 4 s


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


log = logging.getLogger(__name__)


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
        try:
            future.set_result(job(*args, **kwargs))
        except Exception as error:  # as a thread would
            future.set_exception(error)
        return future


class Attempts:
    """Optional work that fails is counted, shown, and left alone for ever longer."""

    def __init__(self, work: str) -> None:
        self.failures = 0
        self.problem = ""  # until it next succeeds
        self._work, self._pause_s, self._due_s = work, FIRST_RETRY_S, -math.inf

    def is_due(self, now_s: float) -> bool:
        return now_s >= self._due_s

    def result(self, done: Future[Result], now_s: float) -> Result | None:
        if (error := done.exception()) is None:
            return done.result()
        if not self.problem:
            log.warning("%s has failed, and will be tried again", self._work, exc_info=error)
        self.failures += 1
        self.problem = f"{self._work} has failed ({type(error).__name__}: {error})"
        self._due_s, self._pause_s = now_s + self._pause_s, min(2 * self._pause_s, LONGEST_RETRY_S)
        return None

    def succeed(self) -> None:
        self.problem, self._pause_s = "", FIRST_RETRY_S
