"""Stand-ins for the hardware behind outputs."""

import os
import select
import threading
import tty
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
import serial

from vidwatch.events import Alarm, EventType, Origin, Severity, State
from vidwatch.ports import Panel

NOON = datetime(2027, 1, 5, 12, tzinfo=UTC)


def alarm(subject="main", kind="freeze", origin="link", severity="alarm", **more):
    return Alarm(subject, EventType(kind), Origin(origin), Severity(severity), NOON, **more)


def panel(*alarms, at_s=0.0, box="rx", state=None, proven=True):
    state = state or (State.ALARM if alarms else State.OK)
    return Panel(box, NOON + timedelta(seconds=at_s), state, alarms, proven)


class FarEnd:
    """The device at the other end of a serial port: a pty behind a symlink, as udev would make.

    `answer` gets each burst of bytes and returns the reply.
    """

    def __init__(self, link, answer=lambda data: b""):
        self.path = str(link)
        self.received = b""
        self._link = link
        self._answer = answer
        self._master, self.terminal = os.openpty()
        tty.setraw(self.terminal)
        link.symlink_to(os.ttyname(self.terminal))
        self._plugged = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._plugged = False
        self._thread.join()
        self._link.unlink()
        os.close(self._master)
        os.close(self.terminal)

    @property
    def lines(self):
        return self.received.decode("ascii").split("\r\n")[:-1]

    def _serve(self):
        # Whatever was sent before the unplugging is still read.
        while (readable := select.select([self._master], [], [], 0.05)[0]) or self._plugged:
            if readable:
                data = os.read(self._master, 4096)
                self.received += data
                os.write(self._master, self._answer(data))


def record_modem_lines(monkeypatch):
    """Give ptys the DTR and RTS that they lack, and count the opens."""
    record = SimpleNamespace(opens=0, dtr=[], rts=[], cts=False)

    def note(levels, level):
        if levels[-1:] != [level]:
            levels.append(level)

    class Port(serial.Serial):
        def open(self):
            record.opens += 1
            super().open()

        @property
        def cts(self):
            return record.cts

        def _update_dtr_state(self):
            note(record.dtr, self.dtr)

        def _update_rts_state(self):
            note(record.rts, self.rts)

    monkeypatch.setattr(serial, "Serial", Port)
    return record


def fake_gpio_chips(monkeypatch, folder, labels):
    """Chips by number, behind gpiod's own settings types. Returns each pin's physical levels."""
    gpiod = pytest.importorskip("gpiod")
    levels = {}

    class Chip:
        def __init__(self, path):
            self.number = int(path.rpartition("gpiochip")[2])

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def get_info(self):
            return SimpleNamespace(label=labels[self.number], num_lines=54)

        def request_lines(self, config, consumer):
            ((line, settings),) = config.items()
            if settings.direction is gpiod.line.Direction.INPUT:
                assert settings.bias is gpiod.line.Bias.PULL_UP

                def get_value(_):
                    level = levels.get((self.number, line), [1])[-1]
                    return gpiod.line.Value(int(level != settings.active_low))

                return SimpleNamespace(get_value=get_value, release=lambda: None)
            seen = levels.setdefault((self.number, line), [])

            def set_value(_, value):
                level = int(bool(value) != settings.active_low)
                if seen[-1:] != [level]:
                    seen.append(level)

            set_value(line, settings.output_value)
            return SimpleNamespace(set_value=set_value, release=lambda: None)

    for number in labels:
        (folder / f"gpiochip{number}").touch()
    monkeypatch.setattr(gpiod, "Chip", Chip)
    monkeypatch.setattr("vidwatch_drivers.outputs.gpio.DEVICES", folder)
    monkeypatch.setattr("vidwatch_drivers.outputs.gpio.MODULES", folder)
    return levels


def fake_led(folder):
    folder.mkdir()
    for name, text in {"brightness": "0", "max_brightness": "255", "trigger": "[mmc0]"}.items():
        (folder / name).write_text(text + "\n")
    return folder
