"""The threads that work on video: one for each input and pair, and one for slow sums."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from vidwatch.box.core import BoxCore
from vidwatch.box.reels import Reels
from vidwatch.config.box import BoxSettings
from vidwatch.daemon.giving_way import give_way
from vidwatch.daemon.input_worker import InputWorker, Shared
from vidwatch.errors import VidwatchError
from vidwatch.events import Fault
from vidwatch.status import PairStatus, SubjectKind

if TYPE_CHECKING:
    from vidwatch.daemon.pair.runner import PairRunner

BACKGROUND_HUNG_S = 120.0
PAIR_HUNG_FRAMES = 250  # both legs together: 5 s at 25 Hz
ROLL_CALL_EVERY_S = 5.0
CLOSE_WITHIN_S = 1.5


@dataclass(slots=True)
class _Pace:
    """Counted in frames, so that a silent input or a stopped box is no hang."""

    untaken: int = 0  # offered since one was last taken
    _offered: int = 0
    _taken: int = 0

    def note(self, offered: int, taken: int) -> None:
        self.untaken = self.untaken + offered - self._offered if taken == self._taken else 0
        self._offered, self._taken = offered, taken


class Workers:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.reels: dict[tuple[SubjectKind, str], Reels] = {}  # they outlast a reload
        self.inputs: dict[str, InputWorker] = {}
        self._pairs: dict[str, tuple[object, PairRunner]] = {}
        self._paces: dict[PairRunner, _Pace] = {}
        self._closing: list[threading.Thread] = []  # of pairs that a reload has ended
        self._background = ThreadPoolExecutor(1, "background", initializer=give_way)
        self._shared = Shared(self._background, wake)
        self._roll_call = self._background.submit(time.monotonic)
        self._called_s = time.monotonic()

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(problem for _, pair in self._pairs.values() for problem in pair.problems)

    def configure(self, settings: BoxSettings) -> list[str]:
        """Returns the inputs that start afresh. If it raises, nothing has changed."""
        parts: list[tuple[SubjectKind, str]] = [("input", name) for name in settings.inputs]
        parts += [("pair", name) for name in settings.pairs]
        reels = {part: self.reels.get(part) or Reels() for part in parts}
        self._configure_pairs(settings, reels)
        self.reels = reels
        for each in reels.values():
            each.is_on = settings.history.evidence_mb > 0 or settings.share_pictures
        for name in self.inputs.keys() - settings.inputs.keys():
            self.inputs[name].stop()
        kept = {name: worker for name, worker in self.inputs.items() if worker.suits(settings)}
        self.inputs = {
            name: kept.get(name)
            or InputWorker(
                name, settings, self._shared, reels["input", name], self.inputs.get(name)
            )
            for name in settings.inputs
        }
        for name, worker in self.inputs.items():
            worker.pair_taps = [
                partial(self._pairs[key][1].offer, leg)
                for key, pair in settings.pairs.items()
                for leg in ("a", "b")
                if getattr(pair, leg) == name
            ]
        return [name for name in self.inputs if name not in kept]

    def report_to(self, core: BoxCore, now_s: float) -> None:
        """Tell the core what the inputs have made."""
        for name, worker in self.inputs.items():
            if not worker.is_alive() or (worker.sound and worker.sound.has_failed):
                raise VidwatchError(f"the work on input {name} has failed; the log says how")
            if worker.report is not None:
                core.observe(name, worker.report)
            while worker.packets:
                core.publish(name, worker.packets.popleft(), now_s)
            if (sound := worker.sound) and sound.report is not None:
                core.observe_sound(name, sound.report)
                while sound.packets:
                    core.publish(name, sound.packets.popleft(), now_s)

    def is_turning(self, now_s: float) -> bool:
        """The pairs' threads and the background one. The core times the inputs' reports."""
        if self._roll_call.done() and now_s - self._called_s > ROLL_CALL_EVERY_S:
            self._roll_call, self._called_s = self._background.submit(time.monotonic), now_s
        for runner, pace in self._paces.items():
            pace.note(runner.offered, runner.taken)
        return now_s - self._called_s < BACKGROUND_HUNG_S and not any(
            pace.untaken > PAIR_HUNG_FRAMES for pace in self._paces.values()
        )

    def pairs(self, now_s: float) -> tuple[dict[str, PairStatus], list[Fault]]:
        reports = {name: pair.report(now_s) for name, (_, pair) in self._pairs.items()}
        faults = [fault for _, found in reports.values() for fault in found]
        return {name: status for name, (status, _) in reports.items()}, faults

    def close(self) -> None:
        for worker in self.inputs.values():
            worker.stop()
        deadline_s = time.monotonic() + CLOSE_WITHIN_S
        for worker in self.inputs.values():
            worker.join(max(0, deadline_s - time.monotonic()))
        for _, pair in self._pairs.values():
            pair.close()
        _join(self._closing)
        self._background.shutdown(wait=False, cancel_futures=True)

    def _configure_pairs(
        self, settings: BoxSettings, reels: dict[tuple[SubjectKind, str], Reels]
    ) -> None:
        wanted = {
            name: (pair, settings.inputs[pair.a].detect, settings.inputs[pair.b].detect)
            for name, pair in settings.pairs.items()
        }
        if not wanted and not self._pairs:
            return
        from vidwatch.daemon.pair.runner import PairRunner, describe_pair

        for pair in settings.pairs.values():
            describe_pair(pair, None)  # refuses a bad table before anything is stopped
        self._closing = [thread for thread in self._closing if thread.is_alive()]
        for name, (definition, runner) in list(self._pairs.items()):
            if wanted.get(name) != definition:
                del self._pairs[name]
                # Closing can take seconds, which the main thread does not have.
                self._closing.append(threading.Thread(target=runner.close, daemon=True))
                self._closing[-1].start()
        wait_for_turn = partial(_join, tuple(self._closing))
        for name in wanted.keys() - self._pairs.keys():
            pair, detect, detect_b = wanted[name]
            runner = PairRunner(name, pair, detect, wait_for_turn, reels["pair", name], detect_b)
            self._pairs[name] = wanted[name], runner
        self._paces = {runner: _Pace() for _, runner in self._pairs.values()}


def _join(threads: Iterable[threading.Thread]) -> None:
    for thread in threads:
        thread.join()
