"""Real daemons on loopback, the video that they watch, and what they say on a serial line.

with Rig(tmp_path) as rig:
    studio = rig.studio(sent=0, received=10)  # taps along one path, and each stretch's delay
    tx, rx = rig.pair(studio)
    line = rig.serial_line(rx)
    rig.start()
    rx.wait_until_ok()
    studio.fault("received", "freeze")
    line.wait_for("RAISE main freeze link")
"""

import contextlib
import json
import os
import queue
import select
import signal
import subprocess
import sys
import threading
import time
import tty
from collections import deque
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tests.support.fleet import free_port
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.control.client import ask
from vidwatch.errors import VidwatchError
from vidwatch.frame import VideoFormat
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.writer import VideoWriter

SMALL = VideoFormat(256, 144, Fraction(25))
PATTERN = {"pattern": str(SMALL)}
PATIENCE_S = 90
VIDWATCH = (sys.executable, "-m", "vidwatch")


def eventually(condition, otherwise=lambda: "waited in vain", within_s=PATIENCE_S):
    deadline_s = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, otherwise()
        time.sleep(0.05)
    return result


class Box:
    """`settings` is its YAML file, which is written at each start and reload."""

    def __init__(self, folder, name, **settings):
        self.name = name
        self.file = folder / f"{name}.yaml"
        self.settings = {"name": name, "state_dir": str(folder / name), **settings}
        self.process = None
        self._log = folder / f"{name}.log"
        self._log.touch()

    @property
    def state_dir(self):
        return self.file.parent / self.settings["state_dir"]

    @property
    def key(self):
        return own_keys(self.state_dir).public

    @property
    def log(self):
        return self._log.read_text()

    def calls(self, other, keys=True, address=None):
        listen = other.settings.setdefault("listen", f"127.0.0.1:{free_port()}")
        ours = {"address": address or listen, "key": other.key if keys else None}
        self.settings.setdefault("peers", {})[other.name] = ours
        theirs = other.settings.setdefault("peers", {}).setdefault(self.name, {})
        theirs["key"] = self.key if keys else None

    def write(self):
        self.file.write_text(json.dumps(self.settings, indent=1))  # JSON is YAML

    def start(self, *arguments, program=VIDWATCH, environment=None):
        self.write()
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [*program, "run", "-c", self.file, *arguments],
                stdin=subprocess.DEVNULL,
                stderr=log,
                env=os.environ | (environment or {}),
            )

    def reload(self):
        self.write()
        count = self.log.count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.log.count("reloaded") > count, lambda: self.log)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE_S)

    def command(self, *words):
        command = [*VIDWATCH, *words, "-c", self.file]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)

    def status(self):
        """None while it does not answer."""
        try:
            return ask(self.state_dir, "status")
        except VidwatchError:
            assert self.process.poll() is None, f"{self.name} has exited:\n{self.log}"
            return None

    def wait_until(self, holds, within_s=PATIENCE_S):
        return eventually(
            lambda: (status := self.status()) and holds(status) and status,
            lambda: f"{json.dumps(self.status(), indent=1)}\n{self.log}",
            within_s,
        )

    def wait_until_ok(self):
        """Or as good: a busy test machine may well overload a box, which is only a warning."""
        return self.wait_until(
            lambda s: s["state"] in ("ok", "warning") and not alarms_of(s) and not s["problems"]
        )

    def wait_for_alarms(self, *expected):
        return self.wait_until(lambda status: alarms_of(status) == set(expected))


def alarms_of(status):
    alarms = (alarm for alarm in status["alarms"] if alarm["type"] != "overload")
    return {f"{alarm['subject']} {alarm['type']} {alarm['origin']}" for alarm in alarms}


class SerialLine:
    """The far end of a pseudo-terminal. `lines` holds (monotonic time, text)."""

    def __init__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path = os.ttyname(self._slave)
        self.lines = []
        self.bytes = b""
        self._closed = False
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    @property
    def changes(self):
        return [text.split(" ", 2)[2] for _, text in self.lines if " ALIVE " not in text]

    def wait_for(self, ending):
        """When such a line first came."""
        times = lambda: [at_s for at_s, text in self.lines if text.endswith(ending)]  # noqa: E731
        return eventually(times, lambda: f"no {ending!r} in {self.lines}")[0]

    def close(self):
        self._closed = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def _read(self):
        rest = b""
        while not self._closed:
            if select.select([self._master], [], [], 0.1)[0]:
                data = os.read(self._master, 4096)
                self.bytes += data
                *whole, rest = (rest + data).split(b"\r\n")
                self.lines += [(time.monotonic(), line.decode("ascii")) for line in whole]


class Studio:
    """Plays the test programme along a path, with a FIFO at each tap.

    The stretch before a tap has a delay in frames, a little noise, and any fault that is set.
    """

    def __init__(self, folder, delays, format=SMALL):
        self.began_s = {}  # when each tap's fault first showed
        self._format = format
        self._delays = delays
        self._fifos = {tap: _Fifo(folder / f"{tap}.fifo", format) for tap in delays}
        self._faults = {}
        self._closed = False
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def input(self, tap):
        return {"file": str(self._fifos[tap].path)}

    def fault(self, tap, kind):
        """ "freeze" or "black" before that tap, "unplugged" for that tap alone, or None."""
        self.began_s.pop(tap, None)
        self._faults[tap] = kind

    def close(self):
        self._closed = True
        self._thread.join()
        for fifo in self._fifos.values():
            fifo.close()

    def _play(self):
        stretches = {tap: deque(maxlen=delay + 1) for tap, delay in self._delays.items()}
        shown, random, due_s = {}, np.random.default_rng(0), time.monotonic()
        for frame in programme(self._format):
            if self._closed:
                return
            due_s = max(due_s + 1 / self._format.fps, time.monotonic() - 0.2)
            time.sleep(max(0, due_s - time.monotonic()))
            frame = replace(frame, cb=frame.cb.copy(), cr=frame.cr.copy())
            for tap, stretch in stretches.items():
                noise = random.integers(-1, 2, frame.luma.shape)
                stretch.append(replace(frame, luma=(frame.luma + noise).clip(0, 255).astype("u1")))
                frame, kind = stretch[0], self._faults.get(tap)
                if kind == "freeze":
                    frame = shown.get(tap, frame)
                elif kind == "black":
                    grey = np.full_like(frame.cb, 128)
                    frame = replace(frame, luma=np.full_like(frame.luma, 16), cb=grey, cr=grey)
                shown[tap] = frame
                if kind:
                    self.began_s.setdefault(tap, time.monotonic())
                if kind != "unplugged":
                    self._fifos[tap].offer(frame)


class _Fifo:
    """Like a cable, it keeps nothing for a reader that is not there."""

    def __init__(self, path, format):
        os.mkfifo(path)
        self.path = path
        self._format = format
        self._frames = queue.Queue(25)
        self._closed = False
        threading.Thread(target=self._write, daemon=True).start()

    def offer(self, frame):
        with contextlib.suppress(queue.Full):
            self._frames.put_nowait(frame)

    def close(self):
        self._closed = True

    def _write(self):
        while not self._closed:
            self._frames.get()
            with contextlib.suppress(OSError):
                descriptor = os.open(self.path, os.O_WRONLY | os.O_NONBLOCK)
                os.set_blocking(descriptor, True)
                with os.fdopen(descriptor, "wb", buffering=0) as stream:
                    writer = VideoWriter(stream, self._format)
                    while not self._closed:
                        with contextlib.suppress(queue.Empty):
                            writer.write(self._frames.get(timeout=0.2))


class Rig(contextlib.ExitStack):
    """Makes the parts above, and ends them all."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.boxes = []

    def box(self, name, **settings):
        self.boxes.append(box := Box(self.folder, name, **settings))
        self.callback(lambda: box.process and box.stop(signal.SIGKILL))
        return box

    def studio(self, format=SMALL, **delays):
        return self.enter_context(contextlib.closing(Studio(self.folder, delays, format)))

    def serial_line(self, box, **options):
        line = self.enter_context(contextlib.closing(SerialLine()))
        box.settings.setdefault("outputs", []).append({"serial": line.path, **options})
        return line

    def pair(self, studio, listener="tx", keys=True):
        """The two boxes of the link `main`, on the taps `sent` and `received`."""
        tx = self.box("tx", inputs={"program": studio.input("sent")})
        rx = self.box("rx", inputs={"program": studio.input("received")})
        rx.settings["links"] = {"main": {"from": "tx/program", "to": "program"}}
        caller, called = (rx, tx) if listener == "tx" else (tx, rx)
        caller.calls(called, keys)
        return tx, rx

    def start(self):
        from vidwatch.link.warm_up import warm_up

        warm_up()  # once, into the cache, rather than in every box
        for box in self.boxes:
            box.start()
