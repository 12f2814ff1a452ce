"""The two boxes: their files, keys and processes, and the receiver's serial line."""

import contextlib
import http.client
import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import tty
from collections.abc import Iterable
from pathlib import Path

from vidwatch.config.address import LOOPBACK
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.errors import VidwatchError
from vidwatch.report.status_json import Json
from vidwatch.tools.demo.script import LEG_B_SHIFT, LINK, PAIR

USUAL_PAGE_PORTS = {"mast": 7241, "studio": 7242}
STOP_WITHIN_S = 4
_FILES = {
    "studio": """
name: studio
state_dir: studio
share_pictures: true
listen: {host}:{side_port}
inputs:
  program: {{file: sent, scan: top_first, audio: true}}
peers:
  mast: {{key: "{keys[mast]}"}}
http: {host}:{page_ports[studio]}
""",
    "mast": """
name: mast
state_dir: mast
inputs:
  program: {{file: received, scan: top_first, audio: true}}
  leg-a: {{file: leg-a}}
  leg-b: {{file: leg-b}}
peers:
  studio: {{address: "{host}:{side_port}", key: "{keys[studio]}"}}
links:
  {link}: {{from: studio/program, to: program}}
pairs:
  {pair}: {{a: leg-a, b: leg-b, codec: mpeg2, shift_b: [{shift}, 0]}}
outputs:
  - {{serial: {serial}, protocol: lines}}
alarms:
  flicker_hold_s: 0  # faults this close together would be held as one
  freeze: {{source: {{raise_after_s: 0.8}}}}  # the still is too short for the usual 10 s
history: {{write_every_s: 2}}
http: {host}:{page_ports[mast]}
""",
}


class Rig:
    """All that it makes is removed, and all that it starts is stopped, by `resources`."""

    def __init__(
        self, taps: Iterable[str], resources: contextlib.ExitStack, limit_s: float
    ) -> None:
        """Should the demo itself be killed, the boxes stop after `limit_s`."""
        scratch = tempfile.TemporaryDirectory(prefix="vidwatch-demo-")
        self._folder = folder = Path(resources.enter_context(scratch))
        self.pipes = {tap: folder / tap for tap in taps}
        for pipe in self.pipes.values():
            os.mkfifo(pipe)
        self._serial, far_end = os.openpty()
        resources.callback(os.close, self._serial)
        resources.callback(os.close, far_end)
        tty.setraw(far_end)
        self.serial_name = os.ttyname(far_end)
        self._unfinished_line = b""

        side_port, *ports = free_ports(0, *USUAL_PAGE_PORTS.values())
        self._page_ports = dict(zip(USUAL_PAGE_PORTS, ports, strict=True))
        keys = {box: own_keys(folder / box).public for box in _FILES}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        resources.callback(self._stop)
        for box, template in _FILES.items():
            file = folder / f"{box}.yaml"
            file.write_text(
                template.format(
                    host=LOOPBACK,
                    side_port=side_port,
                    page_ports=self._page_ports,
                    keys=keys,
                    serial=self.serial_name,
                    link=LINK,
                    pair=PAIR,
                    shift=LEG_B_SHIFT,
                )
            )
            # -P: whatever the current folder holds, it is not imported.
            command = [sys.executable, "-P", "-m", "vidwatch", "run", "-c", str(file)]
            with (folder / f"{box}.log").open("wb") as log:
                self._processes[box] = subprocess.Popen(
                    [*command, "--for", str(limit_s)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )

    def page(self, box: str) -> str:
        return f"http://{LOOPBACK}:{self._page_ports[box]}/"

    def status(self) -> Json | None:
        """The receiver's, or None while it does not answer. Raises if a box has stopped."""
        for box, process in self._processes.items():
            if process.poll() is not None:
                log = (self._folder / f"{box}.log").read_text(errors="replace").strip()
                last_words = log.rpartition("\n")[2]
                raise VidwatchError(
                    f"box {box} stopped (status {process.returncode}): {last_words}"
                )
        client = http.client.HTTPConnection(LOOPBACK, self._page_ports["mast"], timeout=1)
        with (
            contextlib.closing(client),
            contextlib.suppress(OSError, http.client.HTTPException, ValueError),
        ):
            client.request("GET", "/status.json")
            return dict(json.load(client.getresponse()))
        return None

    def serial_lines(self, timeout_s: float) -> list[str]:
        """Returns as soon as anything arrives."""
        if select.select([self._serial], [], [], timeout_s)[0]:
            self._unfinished_line += os.read(self._serial, 4096)
        *lines, self._unfinished_line = self._unfinished_line.split(b"\r\n")
        return [line.decode(errors="replace") for line in lines if line]

    def _stop(self) -> None:
        for process in self._processes.values():
            process.terminate()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                for process in self._processes.values():
                    process.wait(STOP_WITHIN_S)
        finally:  # also after a second Ctrl-C
            for process in self._processes.values():
                process.kill()
                process.wait()


def free_ports(*wishes: int) -> list[int]:
    """Each wish if it is free on loopback, else another port. 0 is any."""
    with contextlib.ExitStack() as held:
        ports = []
        for wish in wishes:
            try:
                probe = socket.create_server((LOOPBACK, wish))
            except OSError:
                probe = socket.create_server((LOOPBACK, 0))
            ports.append(held.enter_context(probe).getsockname()[1])
        return ports
