"""An installed vidwatch of any version, driven only as a user can drive it."""

import json
import signal
import subprocess
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from tests.support.boxes import Box, Rig
from tests.support.fleet import free_port

COMPILING_S = 600  # a command's first run compiles its kernels


@dataclass(frozen=True)
class Installation:
    program: tuple  # the words that stand for `vidwatch`

    def run(self, *words):
        command = [*self.program, *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, timeout=COMPILING_S)

    def says(self, *words):
        done = self.run(*words)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def json(self, *words):
        return json.loads(self.says(*words, "--json"))


def installed_for(python):
    """The command that pip made beside this Python."""
    return Installation((Path(python).with_name("vidwatch"),))


class InstalledBox(Box):
    """Its key, its status and its commands all come from its own installation."""

    def __init__(self, folder, name, installation, **settings):
        super().__init__(folder, name, http=f"127.0.0.1:{free_port()}", **settings)
        self.installation = installation

    @property
    def key(self):
        self.write()
        return self.says("keygen").strip()

    def start(self):
        super().start(program=self.installation.program)

    def command(self, *words):
        return self.installation.run(*words, "-c", self.file)

    def says(self, *words):
        return self.installation.says(*words, "-c", self.file)

    def json(self, *words):
        return self.installation.json(*words, "-c", self.file)

    def status(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://{self.settings['http']}/status.json", timeout=10) as reply:
                return json.load(reply)
        except OSError:
            assert self.process.poll() is None, f"{self.name} has exited:\n{self.log}"
            return None


class InstalledRig(Rig):
    def box(self, name, installation, **settings):
        self.boxes.append(box := InstalledBox(self.folder, name, installation, **settings))
        self.callback(lambda: box.process and box.stop(signal.SIGKILL))
        return box

    def link(self, studio, sender, receiver, **settings):
        """The link `main`, on the taps `sent` and `received`. The receiver calls."""
        tx = self.box("tx", sender, inputs={"program": studio.input("sent")})
        rx = self.box("rx", receiver, inputs={"program": studio.input("received")}, **settings)
        rx.settings["links"] = {"main": {"from": "tx/program", "to": "program"}}
        rx.calls(tx)
        return tx, rx

    def contact(self, box, **options):
        return Contact(self.serial_line(box, protocol="lcus", **options))

    def start(self):
        """One at a time, so that the kernels are compiled once, and on one core."""
        for box in self.boxes:
            box.start()
            box.wait_until(_is_watching, within_s=COMPILING_S)


class Contact:
    """An LCUS relay board on a pseudo-terminal."""

    def __init__(self, line):
        self._line = line

    @property
    def energised(self):
        states = self._line.bytes[2::4]  # a command is A0, the channel, the state and a sum
        return states[-1:] == b"\x01"


def _is_watching(status):
    return not status["inputs"] or any(each["frames"] for each in status["inputs"].values())
