"""Runs the outputs, a thread for each device, so that a slow or dead one delays nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from vidwatch.alarms.spans import key_of
from vidwatch.config.opt_out import GpiSettings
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

    def __init__(self, outputs: Sequence[OutputSettings], gpis: Sequence[GpiSettings] = ()) -> None:
        self._workers: dict[str, _Worker] = {}
        self.reconfigure(outputs, gpis)

    def reconfigure(
        self, outputs: Sequence[OutputSettings], gpis: Sequence[GpiSettings] = ()
    ) -> None:
        """Outputs that are wired as before stay open, and keep their level."""
        inputs: dict[str, list[GpiSettings]] = {}
        for gpi in gpis:
            inputs.setdefault(gpi.serial or "<gpio>", []).append(gpi)
        groups = {device: list[OutputSettings]() for device in inputs} | by_device(outputs)
        for device in self._workers.keys() - groups.keys():
            self._workers.pop(device).stop()
        for device, group in groups.items():
            if device in self._workers:
                self._workers[device].gpis = inputs.get(device, [])
                self._workers[device].outputs = group
            else:
                self._workers[device] = _Worker(device, group, inputs.get(device, []))
        remember_outputs(outputs)

    def show(self, panels: Panels) -> None:
        """Call at every turn of the box's loop, and only while its workers are sound."""
        for worker in self._workers.values():
            worker.offer(panels)

    @property
    def contacts(self) -> dict[str, bool]:
        """Whether each contact input that can be read is closed."""
        return {
            name: closed
            for each in self._workers.values()
            for name, closed in each.contacts.items()
        }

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
    def __init__(self, device: str, outputs: list[OutputSettings], gpis: list[GpiSettings]) -> None:
        super().__init__(name=f"output {device}", daemon=True)
        self.outputs, self.gpis = outputs, gpis
        self.contacts: dict[str, bool] = {}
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
                    device.release_inputs()
                    sinks = device.configure(outputs)
                failures = self._show(zip(outputs, sinks, strict=True), panels)
                self._report(failures | self._sense(device))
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

    def _show(self, sinks: Iterable[tuple[OutputSettings, Sink]], panels: Panels) -> dict[str, str]:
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
                failures[f"output {output.name}"] = str(error)
        return failures

    def _sense(self, device: OutputDevice) -> dict[str, str]:
        contacts, failures = {}, {}
        for gpi in self.gpis:
            try:
                contacts[gpi.name] = device.is_closed(gpi)
            except OSError as error:
                failures[f"contact input {gpi.name}"] = str(error)
        self.contacts = contacts
        return failures

    def _report(self, failures: dict[str, str]) -> None:
        for name in failures.keys() - self._failures.keys():
            log.warning("%s: %s", name, failures[name])
        for name in self._failures.keys() - failures.keys():
            log.info("%s: no longer failing", name)
        self._failures = failures
        self.problems = tuple(f"{name}: {cause}" for name, cause in failures.items())


def _meaning(panels: Panels) -> list[object]:
    """Everything but the time and an alarm's detail, which change at every turn."""
    return [
        (name, panel.state, panel.proven, panel.selects_b, [*map(key_of, panel.alarms)])
        for name, panel in panels.items()
    ]
