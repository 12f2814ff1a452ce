"""The daemon: it joins a BoxCore to real inputs, peers, outputs, a disk and a clock.

The main thread owns the core and the alarm board. It wakes four to ten times a second, and at once
for a packet to pass on or a change of faults. All that could keep it waiting has another thread.
"""

import contextlib
import gc
import logging
import math
import secrets
import time
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from vidwatch.alarms.notes import OperatorNote
from vidwatch.box.core import BoxCore
from vidwatch.config.box import BoxSettings
from vidwatch.config.loader import load
from vidwatch.daemon.channel.connections import SideChannel
from vidwatch.daemon.control.commands import obey
from vidwatch.daemon.control.server import ControlServer
from vidwatch.daemon.evidence.thread import EvidenceThread
from vidwatch.daemon.logbook import Logbook, summary
from vidwatch.daemon.loop import Loop
from vidwatch.daemon.outputs.threads import Outputs
from vidwatch.daemon.recorder import Recorder
from vidwatch.daemon.services import Services, services_in
from vidwatch.daemon.state_dir import claimed
from vidwatch.daemon.systemd import Notifier, log_alarm
from vidwatch.daemon.workers import Workers
from vidwatch.errors import InputError, lines_of
from vidwatch.events import State
from vidwatch.identity import checksum, release
from vidwatch.photo import Photo
from vidwatch.report.handling_file import load_handling
from vidwatch.status import BoxStatus, ShelfStatus

log = logging.getLogger(__name__)

TICK_S, QUIET_TICK_S = 0.1, 0.25  # the second while all is well
EARLY_S = 0.07  # a quiet tick may come so much sooner, if that saves waking for it
LAST_WORD_S = 1.0  # for the alarm about a hung worker to go out, before the outputs are let fall
REFUSED = "the last reload was refused, so the old settings are in force; the log says why"


class Daemon:
    def __init__(self, file: Path, settings: BoxSettings, resources: contextlib.ExitStack) -> None:
        """Everything that is opened is closed by `resources`, the contacts first."""
        self.settings = settings
        self.loop = Loop()
        self._file = file
        self._notifier = Notifier()
        self._logbook = Logbook()
        self._stopping = self._reloading = self._refused = False

        resources.enter_context(claimed(settings.state_dir))
        others = resources.enter_context(contextlib.ExitStack())
        self._outputs = resources.enter_context(
            contextlib.closing(Outputs(settings.outputs, settings.gpis))
        )
        self._channel = SideChannel(settings, self.loop, time.monotonic, self._receive)
        others.callback(self._channel.close)
        saved, problem = load_handling(settings.state_dir)
        if problem:
            log.warning("%s", problem)
        self._evidence = EvidenceThread(settings.state_dir)
        others.callback(self._evidence.close)
        self._recorder = Recorder(settings.state_dir, settings.history, self._evidence.desk.measure)
        others.callback(self._recorder.close)
        self.workers = Workers(self.loop.wake)
        others.callback(self.workers.close)
        self.workers.configure(settings)

        self._sound_s = now_s = time.monotonic()
        self.core = BoxCore(settings, now_s, secrets.randbits(16), saved)
        self._identity, (pairs, _) = _identity(settings), self.workers.pairs(now_s)
        self._status = replace(self.core.status(now_s, pairs=pairs), **self._identity)
        self._services = Services(self)
        self._services.configure(*services_in(settings))
        others.callback(self._services.close)
        others.callback(ControlServer(settings.state_dir, partial(obey, self)).close)

    @property
    def state_dir(self) -> Path:
        return self.settings.state_dir

    def status(self) -> BoxStatus:
        return self._status

    def flush_history(self) -> Future[None]:
        return self._recorder.flush()

    def thumbnail(self, name: str) -> Photo | None:
        return reels.latest if (reels := self.workers.reels.get(("input", name))) else None

    def note(self, notes: Iterable[OperatorNote]) -> None:
        self._recorder.note(notes)

    def stop(self) -> None:
        self._stopping = True
        self.loop.wake()

    def reload(self) -> None:
        self._reloading = True
        self.loop.wake()

    def run(self, for_s: float = math.inf) -> None:
        """Until `stop`, or for `for_s` from when the kernels are compiled."""
        log.info("%s is starting; the first start takes a while to compile", self.settings.name)
        due_s, soonest_s, end_s = 0.0, 0.0, None
        while not self._stopping:
            self.loop.wait(due_s - time.monotonic())
            if self._reloading:
                self._reload(announce=end_s is not None)
            now_s = time.monotonic()
            self.workers.report_to(self.core, now_s)
            if now_s >= soonest_s or self.core.has_news:
                self.judge(now_s)
                is_quiet = self._status.state is State.OK and not self.core.judged
                due_s = now_s + (QUIET_TICK_S if is_quiet else TICK_S)
                soonest_s = due_s - EARLY_S * is_quiet
            self._pass_on()
            if end_s is None and self.core.started:
                end_s = now_s + for_s
                gc.freeze()  # a full collection of numba's objects would cost several frames
                self._notifier.ready()
                log.info("%s is running", self.settings.name)
            self._stopping |= end_s is not None and now_s >= end_s
        self._notifier.stopping()
        log.info("%s is stopping", self.settings.name)

    def judge(self, now_s: float) -> None:
        """From faults to alarms, and from there to everything that shows them."""
        wall, core, recorder = datetime.now(UTC), self.core, self._recorder
        self._channel.maintain()
        for peer, trouble in self._channel.troubles():
            core.explain(peer, trouble, now_s)
        core.contacts = self._outputs.contacts
        core.tick(now_s)
        pairs, of_pairs = self.workers.pairs(now_s)
        news = core.judge(now_s, wall, of_pairs, pairs)
        changes = recorder.pass_on(news, now_s)
        parts = self._outputs, self._channel, recorder, self._evidence, self._services, self.workers
        problems = tuple(problem for part in parts for problem in part.problems)
        if not core.hung and self.workers.is_turning(now_s) and self._outputs.turning:
            self._sound_s = now_s
            self._notifier.feed_watchdog()
        else:
            problems += ("a thread of this box has hung, so its contacts are de-energised",)
        alarms = recorder.shown(core.board.alarms)
        status = core.status(now_s, problems, pairs, alarms)
        handling = core.board.handling
        shelves = tuple(
            ShelfStatus(each.subject, each.type, each.until) for each in handling.shelves
        )
        peers = status.peers | {
            name: replace(status.peers[name], dropped_messages=count)
            for name, count in self._channel.dropped.items()
        }
        status = replace(status, shelves=shelves, peers=peers, **self._identity)
        if self._refused:  # the box watches as before, so this does not change its state
            status = replace(status, problems=(*problems, REFUSED))
        self._status = status

        if now_s - self._sound_s < LAST_WORD_S:
            self._outputs.show(core.panels(status, now_s, wall))
        for change in changes:
            log_alarm(change.kind, change.alarm)
            self._services.announce(change)
        recorder.keep(handling)
        self._evidence.desk.turn(core, news, self.settings, self.workers.reels, now_s)
        self._evidence.rouse()
        recorder.sample(status, now_s, wall, core.board.brief, core.take_bookings())
        self._logbook.note(status, wall)
        self._notifier.status(summary(status))

    def _receive(self, peer: str, message: bytes) -> None:
        self.core.receive(peer, message, time.monotonic())

    def _pass_on(self) -> None:
        for peer, message in self.core.take_messages():
            self._channel.send(peer, message)
        for name, command in self.core.take_commands():
            self.workers.inputs[name].hand(command)

    def _reload(self, announce: bool) -> None:
        self._reloading = False
        self._pass_on()
        if announce:
            self._notifier.reloading()
        try:
            settings = load(self._file)
            if settings.state_dir != self.state_dir:
                raise InputError("state_dir has changed, which takes a restart")
            restarted = self.workers.configure(settings)
        except Exception as error:  # nothing in a file may end a box that is working
            first, *more = lines_of(error)
            for line in (f"reload refused; the box carries on as it was: {first}", *more):
                log.error("%s", line)
            self._refused = True
        else:
            self.settings, self._refused = settings, False
            self._identity = _identity(settings)
            self.core.reconfigure(settings, time.monotonic(), restarted)
            self._channel.configure(settings)
            self._recorder.reconfigure(settings.history)
            self._outputs.reconfigure(settings.outputs, settings.gpis)
            self._services.configure(*services_in(settings))
            log.info("reloaded %s", self._file)
        if announce:
            self._notifier.ready()


def _identity(settings: BoxSettings) -> dict[str, Any]:
    return {"version": release(), "config_checksum": checksum(settings)}
