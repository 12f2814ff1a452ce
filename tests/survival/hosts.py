"""Two network namespaces of the test's own, joined by a cable that can be made bad."""

import contextlib
import os
import secrets
import socket
import subprocess

import pytest

from tests.support.boxes import eventually
from tests.support.fleet import program, running

ADDRESSES = {"tx": "10.77.0.1", "rx": "10.77.0.2"}


class Namespaces:
    def __init__(self, hosts, undo):
        """`undo` is an ExitStack, which takes it all down."""
        if os.geteuid() != 0:
            pytest.skip("needs root, for network namespaces")
        self._ip, self._prefix = program("ip"), f"vidwatch-{secrets.token_hex(3)}"
        for name in map(self.name, hosts):
            if subprocess.run([self._ip, "netns", "add", name]).returncode:
                pytest.skip("network namespaces cannot be made here")
            undo.callback(subprocess.run, [self._ip, "netns", "delete", name])

    def name(self, host):
        return f"{self._prefix}-{host}"

    def on(self, host):
        """The words that run a command there."""
        return self._ip, "netns", "exec", self.name(host)

    def run(self, host, command):
        name, *words = command.split()
        subprocess.run([*self.on(host), program(name), *words], check=True)


class Hosts(Namespaces):
    """A third namespace holds the cable, so that neither host's kernel knows of a loss."""

    def __init__(self, folder, undo):
        super().__init__(("cable", *ADDRESSES), undo)
        self._folder = folder
        for host, address in ADDRESSES.items():
            self._join(host, address)
        self._start_delay(undo)

    @contextlib.contextmanager
    def delayed(self, ms, jitter_ms):
        """Each way."""
        self._tell(f"delay {ms}+{jitter_ms}")
        yield
        self._tell("delay 0")

    @contextlib.contextmanager
    def losing(self, percent):
        self.run("cable", "nft add table bridge bad")
        self.run("cable", "nft add chain bridge bad way { type filter hook forward priority 0 ; }")
        chosen = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        self.run("cable", f"nft add rule bridge bad way iifname {{ tx, rx }} {chosen} drop")
        yield
        self.run("cable", "nft delete table bridge bad")

    @contextlib.contextmanager
    def limited(self, kbps):
        self._tell(f"bandwidth {kbps * 125}")
        yield
        self._tell("bandwidth 0")

    def _tell(self, command):
        with socket.socket(socket.AF_UNIX) as console:
            console.settimeout(30)
            console.connect(str(self._folder / "console"))
            console.sendall(f"{command}\n".encode())
            with console.makefile("rb") as answers:
                assert any(b"Success" in line for line in answers)

    def _join(self, host, address):
        peer = f"peer name eth0 netns {self.name(host)}"
        self.run("cable", f"ip link add name {host} type veth {peer}")
        self.run("cable", f"ip tuntap add name {host}-tap mode tap")
        self.run("cable", f"ip link add name {host}-side up type bridge")
        for port in (host, f"{host}-tap"):
            self.run("cable", f"ip link set dev {port} master {host}-side up")
        self.run(host, f"ip address add {address}/30 dev eth0")
        self.run(host, "ip link set eth0 up")

    def _start_delay(self, undo):
        """wirefilter, since not every kernel has netem."""
        hub, quiet = self._folder / "hub", {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        switch = (program("vde_switch"), "--hub", "--tap", "tx-tap", "--sock", hub)
        undo.enter_context(running([*self.on("cable"), *switch], **quiet))
        eventually((hub / "ctl").exists)
        console = self._folder / "console"
        wire = (program("wirefilter"), "-v", f"{hub}:tap://rx-tap", "-M", console)
        undo.enter_context(running([*self.on("cable"), *wire], **quiet))
        eventually(console.exists)
