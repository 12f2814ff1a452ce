"""Contacts and lamps, on anything that can be switched on and off."""

import contextlib
from typing import Protocol

from vidwatch.events import State
from vidwatch.ports import Panel

RESEND_S = 1.0

# Two seconds each. All of them move, so a lamp that is steady, lit or dark, means a dead box.
PATTERNS = {
    State.OK: "#########.",
    State.WARNING: "#####.....",
    State.ALARM: "#.#.#.#.#.",
    State.UNKNOWN: "#.#.......",
}
STEP_S = 0.2


class Switch(Protocol):
    """A relay coil, a modem line or an LED. Making one opens nothing."""

    def set(self, on: bool) -> None:
        """Open the device if need be. Raises OSError, after which the level is unknown."""

    def close(self) -> None:
        """Let go of the device. Safe at any time."""


class _SwitchSink:
    """Sends the level when it changes, and each second besides.

    Repeating it finds an unplugged device, restores a board that lost power, and feeds a
    dead-man timer.
    """

    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        self._on: bool | None = None
        self._resend_s = 0.0
        self._failure: str | None = None

    def _drive(self, on: bool, now_s: float) -> None:
        if on != self._on or now_s >= self._resend_s:
            self._on, self._resend_s, self._failure = on, now_s + RESEND_S, None
            try:
                self._switch.set(on)
            except OSError as error:
                self._failure = str(error)
        if self._failure is not None:
            raise OSError(self._failure)

    def close(self) -> None:
        if self._on or self._failure is not None:
            with contextlib.suppress(OSError):
                self._switch.set(False)
        self._on = self._failure = None
        self._switch.close()


class Contact(_SwitchSink):
    """Energised while all is well, so that a dead box or a cut lead reads as an alarm."""

    def show(self, panel: Panel, now_s: float) -> None:
        self._drive(panel.is_healthy, now_s)


class ChangeoverContact(_SwitchSink):
    """Energised only to select the reserve leg, so that a dead box leaves the main one on air."""

    def show(self, panel: Panel, now_s: float) -> None:
        self._drive(panel.selects_b, now_s)


class Lamp(_SwitchSink):
    def show(self, panel: Panel, now_s: float) -> None:
        pattern = PATTERNS[panel.state]
        self._drive(pattern[int(now_s / STEP_S) % len(pattern)] == "#", now_s)
