"""The serial `lines` protocol: RAISE, CLEAR and ALIVE, in ASCII.

What is sent is the difference between the alarms now and what the reader has been told. So the
reader never gets a CLEAR without its RAISE, and an alarm that came and went while the port was
down is not mentioned.
"""

from datetime import datetime
from urllib.parse import quote

from vidwatch.events import utc_text
from vidwatch.ports import Panel
from vidwatch_drivers.outputs.serial_port import SerialPort

ALIVE_EVERY_S = 5.0
END = b"\r\n"

Key = tuple[str, str, str]  # subject, type, origin


class Lines:
    def __init__(self, port: SerialPort) -> None:
        self._port = port
        self._opening = 0
        self._active: dict[Key, datetime] = {}  # when each was raised
        self._told: set[Key] = set()  # the reader may hold these as active
        self._cleared: dict[Key, datetime] = {}  # told, and since ended
        self._unsent: set[Key] = set()
        self._alive_due_s = 0.0
        self._torn = False

    def show(self, panel: Panel, now_s: float) -> None:
        self._note_changes(panel)
        self._port.open()
        if self._opening != self._port.openings:
            # It may be another reader now, or the same one restarted.
            self._opening = self._port.openings
            self._unsent = set(self._active)
            self._alive_due_s = now_s

        for key, time in list(self._cleared.items()):
            self._send(time, panel.box, "CLEAR", *key)
            del self._cleared[key]
            self._told.remove(key)
        for key, time in self._active.items():
            if key in self._unsent:
                self._send(time, panel.box, "RAISE", *key)
                self._unsent.remove(key)
                self._told.add(key)
        if panel.proven and now_s >= self._alive_due_s:
            self._send(panel.time, panel.box, "ALIVE", str(len(self._active)))
            on_time = now_s - self._alive_due_s < 1
            self._alive_due_s = (self._alive_due_s if on_time else now_s) + ALIVE_EVERY_S

    def close(self) -> None:
        """Stopping ends no fault, so nothing is cleared: the reader misses ALIVE instead."""

    def _note_changes(self, panel: Panel) -> None:
        keys: list[Key] = [(alarm.subject, alarm.type, alarm.origin) for alarm in panel.alarms]
        for key in [key for key in self._active if key not in keys]:
            del self._active[key]
            self._unsent.discard(key)
            if key in self._told:
                self._cleared.setdefault(key, panel.time)
        for key in keys:
            if key not in self._active:
                self._active[key] = panel.time
                self._unsent.add(key)

    def _send(self, time: datetime, *words: str) -> None:
        # Escaped, no name can add a field or a line.
        line = " ".join([utc_text(time), *(quote(word, safe="/:+") for word in words)])
        try:
            self._port.write((END if self._torn else b"") + line.encode("ascii") + END)
        except TimeoutError:
            self._torn = True
            raise
        self._torn = False
