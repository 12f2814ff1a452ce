"""SNMP's sockets: one thread answers polls, and each trap receiver has a thread of its own."""

import contextlib
import hashlib
import json
import logging
import queue
import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING

from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.config.address import Address
from vidwatch.config.fleet import SnmpSettings, TrapTarget
from vidwatch.daemon.services.service import MAX_WAITING_CHANGES, FreshView, Recent, Service
from vidwatch.errors import reason
from vidwatch.events import EventType, Origin, Severity
from vidwatch.files import write_whole
from vidwatch.report.hardware import HARDWARE_EVERY_S, read_hardware

if TYPE_CHECKING:
    from vidwatch.report.snmp_engine import Engine
    from vidwatch.report.snmp_objects import Binding

log = logging.getLogger(__name__)

BOOTS_FILE = "snmp.json"
MAX_REQUEST_BYTES = 4096
_TURN_S = 0.2
# RFC 3411: the enterprise (8072) with its top bit set, then 5 for "octets follow".
_ENGINE_ID_PREFIX = bytes.fromhex("80001f8805")


class SnmpService(Service):
    def __init__(self, settings: SnmpSettings, view: FreshView) -> None:
        super().__init__("snmp", view)
        self._settings = settings
        self._senders = [_TrapSender(target, view) for target in settings.traps]
        self._engine: Engine | None = None

    @property
    def problems(self) -> list[str]:
        return super().problems + [text for sender in self._senders for text in sender.problems]

    def announce(self, change: AlarmChange) -> None:
        for sender in self._senders:
            sender.announce(change)

    def stop(self) -> None:
        super().stop()
        for sender in self._senders:
            sender.stop()

    def join(self, timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        super().join(timeout_s)
        for sender in self._senders:
            sender.join(max(0.0, deadline_s - time.monotonic()))

    def _serve(self) -> None:
        if self._engine is None:
            self._engine = self._make_engine()
            for sender in self._senders:
                sender.start_with(self._engine)
        if self._settings.listen is None:
            self._report(None)
            self._stopping.wait()
        else:
            self._answer_polls(self._engine, self._settings.listen)

    def _make_engine(self) -> "Engine":
        from vidwatch.report.snmp_engine import Engine
        from vidwatch.report.snmp_objects import objects

        hardware = Recent(read_hardware, HARDWARE_EVERY_S)
        tree = Recent(lambda: objects(self._view.status(), hardware.get()), _TURN_S)
        chosen = self._settings.engine_id
        engine_id = bytes.fromhex(chosen) if chosen else default_engine_id(self._view.status().name)
        log.info("snmp: the engine ID is %s", engine_id.hex())
        return Engine(self._settings, engine_id, count_boot(self._view.state_dir), tree.get)

    def _answer_polls(self, engine: "Engine", address: Address) -> None:
        with socket.socket(
            socket.AF_INET6 if address.ipv6 else socket.AF_INET, socket.SOCK_DGRAM
        ) as port:
            try:
                port.bind((address.host, address.port))
            except OSError as error:
                self._report(f"cannot listen on {address}: {reason(error)}")
                return
            self._report(None)
            port.settimeout(_TURN_S)
            while not self._stopping.is_set():
                began_s = time.thread_time()
                engine.tick(time.monotonic())
                with contextlib.suppress(OSError):  # no request, or no way back to the manager
                    request, manager = port.recvfrom(MAX_REQUEST_BYTES)
                    if answer := engine.answer(request):
                        port.sendto(answer, manager)
                # pysnmp holds the interpreter while it works, so it rests for as long again.
                self._stopping.wait(time.thread_time() - began_s)


class _TrapSender(Service):
    """Tells one receiver when an alarm starts, changes severity, or ends or is shelved."""

    def __init__(self, target: TrapTarget, view: FreshView) -> None:
        super().__init__("snmp", view)
        self._target = target
        self._waiting: queue.Queue[AlarmChange] = queue.Queue(MAX_WAITING_CHANGES)
        self._told: dict[tuple[str, EventType, Origin], Severity] = {}
        self._unsent: list[Binding] | None = None

    def start_with(self, engine: "Engine") -> None:
        from vidwatch.report.snmp_objects import COLD_START, notification

        self._engine = engine
        self._unsent = notification(COLD_START, self._view.status())
        self.start()

    def announce(self, change: AlarmChange) -> None:
        if self._waiting.full():
            with contextlib.suppress(queue.Empty):
                self._waiting.get_nowait()
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait(change)

    def _serve(self) -> None:
        to = self._target.to
        while not self._stopping.is_set() or self._unsent or not self._waiting.empty():
            if self._unsent is None:
                with contextlib.suppress(queue.Empty):
                    self._unsent = self._trap_for(self._waiting.get(timeout=_TURN_S))
                continue
            try:
                # Looked up each time, since a receiver may move in a year.
                family, kind, _, _, address = socket.getaddrinfo(
                    to.host, to.port, type=socket.SOCK_DGRAM
                )[0]
                with socket.socket(family, kind) as outlet:
                    outlet.sendto(self._engine.trap(self._target, self._unsent), address)
            except OSError as error:
                self._report(f"cannot send traps to {to}: {reason(error)}")
                return
            self._unsent = None
            self._report(None)

    def _trap_for(self, change: AlarmChange) -> "list[Binding] | None":
        from vidwatch.report.snmp_objects import CLEARED, RAISED, notification

        alarm = change.alarm
        key = alarm.subject, alarm.type, alarm.origin
        told = self._told.pop(key, None)
        if alarm.shelved and told is None:
            return None
        if alarm.shelved or change.kind is ChangeKind.CLEARED:
            return notification(CLEARED, self._view.status(), alarm)
        self._told[key] = alarm.severity
        return None if told is alarm.severity else notification(RAISED, self._view.status(), alarm)


def default_engine_id(box: str) -> bytes:
    """From the box's name, so that a replacement board needs no change at the trap receiver."""
    return _ENGINE_ID_PREFIX + hashlib.sha256(box.encode()).digest()[:12]


def count_boot(state_dir: Path) -> int:
    """RFC 3414, 2.2.2: managers drop the messages of an engine whose count goes backwards."""
    path = state_dir / BOOTS_FILE
    try:
        boots = int(json.loads(path.read_bytes())["boots"]) % (2**31 - 2) + 1
    except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
        boots = 1
    with contextlib.suppress(OSError):  # a full disk is no reason to stop answering
        write_whole(path, json.dumps({"version": 1, "boots": boots}).encode())
    return boots
