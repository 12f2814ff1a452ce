"""Runs the outputs, a thread for each device, so that a slow or dead one delays nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from vidwatch.alarms.spans import key_of
from vidwatch.config.outputs import OutputSettings
from vidwatch.daemon.outputs.devices import OutputDevice, by_device
from vidwatch.daemon.outputs.fail_safe import remember_outputs
from vidwatch.events import State
from vidwatch.ports import Panel, Sink

TICK_S = 0.1
STALE_S = 5.0  # with no word from the box for this long, contacts fall to alarm and ALIVE stops
STUCK_S = 60.0  # far more than every timeout of a full relay board together
CLOSE_S = 3.0
BACKLOG = 64

Panels = dict[str, Panel]  # by the output's name

log = logging.getLogger(__name__)


class Outputs:
    """All of a box's outputs. Contacts go to alarm as soon as this is made.

    Call it from one thread. Only `close` waits for a device.
    """

    def __init__(self, outputs: Sequence[OutputSettings]) -> None:
        self._workers: dict[str, _Worker] = {}
        self.reconfigure(outputs)

    def reconfigure(self, outputs: Sequence[OutputSettings]) -> None:
        """Outputs that are wired as before stay open, and keep their level."""
        groups = by_device(outputs)
        for device in self._workers.keys() - groups.keys():
            self._workers.pop(device).stop()
        for device, group in groups.items():
            if device in self._workers:
                self._workers[device].outputs = group
            else:
                self._workers[device] = _Worker(device, group)
        remember_outputs(outputs)

    def show(self, panels: Panels) -> None:
        """Call at every turn of the box's loop, and only while its workers are sound."""
        for worker in self._workers.values():
            worker.offer(panels)

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(problem for worker in self._workers.values() for problem in worker.problems)

    @property
    def turning(self) -> bool:
        """False if a thread has died or hung, perhaps with a contact held healthy."""
        return all(worker.turning for worker in self._workers.values())

    def close(self) -> None:
        """Leave every contact in alarm."""
        for worker in self._workers.values():
            worker.stop()
        deadline_s = time.monotonic() + CLOSE_S
        for worker in self._workers.values():
            worker.join(max(0, deadline_s - time.monotonic()))


class _Worker(threading.Thread):
    def __init__(self, device: str, outputs: list[OutputSettings]) -> None:
        super().__init__(name=f"output {device}", daemon=True)
        self.outputs = outputs
        self.problems: tuple[str, ...] = ()
        self._failures: dict[str, str] = {}
        self._wake = threading.Condition()
        self._changes: deque[Panels] = deque(maxlen=BACKLOG)
        self._latest: Panels = {}
        self._offered_s = self._turned_s = time.monotonic()
        self._stopping = False
        self.start()

    @property
    def turning(self) -> bool:
        return self.is_alive() and time.monotonic() - self._turned_s < STUCK_S

    def offer(self, panels: Panels) -> None:
        panels = {output.name: panels[output.name] for output in self.outputs}
        with self._wake:
            if _meaning(panels) != _meaning(self._latest):
                self._changes.append(panels)
                self._wake.notify()
            self._latest, self._offered_s = panels, time.monotonic()

    def stop(self) -> None:
        with self._wake:
            self._stopping = True
            self._wake.notify()

    def run(self) -> None:
        device = OutputDevice()
        outputs: list[OutputSettings] = []
        sinks: list[Sink] = []
        try:
            while (panels := self._next_panels()) is not None:
                if outputs is not self.outputs:
                    outputs = self.outputs
                    sinks = device.configure(outputs)
                self._show(zip(outputs, sinks, strict=True), panels)
                self._turned_s = time.monotonic()
        finally:
            device.close()

    def _next_panels(self) -> Panels | None:
        """Each change in turn, else the latest again after a tick; None at the end."""
        with self._wake:
            if not self._changes and not self._stopping:
                self._wake.wait(TICK_S)
            if self._changes:
                return self._changes.popleft()
            return None if self._stopping else self._latest

    def _show(self, sinks: Iterable[tuple[OutputSettings, Sink]], panels: Panels) -> None:
        stale = time.monotonic() - self._offered_s > STALE_S
        failures = {}
        for output, sink in sinks:
            panel = panels.get(output.name)
            if output.role == "lines" and (panel is None or stale):
                continue
            if panel is None:
                panel = Panel("", datetime.now(UTC), State.UNKNOWN, (), proven=False)
            elif stale:
                panel = replace(panel, state=State.ALARM, proven=False, selects_b=False)
            try:
                sink.show(panel, time.monotonic())
            except OSError as error:
                failures[output.name] = str(error)
        self._report(failures)

    def _report(self, failures: dict[str, str]) -> None:
        for name in failures.keys() - self._failures.keys():
            log.warning("output %s: %s", name, failures[name])
        for name in self._failures.keys() - failures.keys():
            log.info("output %s: no longer failing", name)
        self._failures = failures
        self.problems = tuple(f"output {name}: {cause}" for name, cause in failures.items())


def _meaning(panels: Panels) -> list[object]:
    """Everything but the time and an alarm's detail, which change at every turn."""
    return [
        (name, panel.state, panel.proven, panel.selects_b, [*map(key_of, panel.alarms)])
        for name, panel in panels.items()
    ]
