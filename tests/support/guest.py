"""The image of `make test-kernel`, booted under QEMU and reached over SSH as its owner would.

The guest's clock counts instructions, 1e9 to the second. So its watchdogs and hold-offs do not
depend on how busy this machine is, and every wait here is timed inside the guest.
"""

import shlex
import subprocess
import time
from pathlib import Path

from tests.support.fleet import free_port

TOP = Path(__file__).parents[2]
IMAGE = TOP / "build/vidwatch-qemu.img"
PARTS = TOP / "build/image/qemu"
PROBES = TOP / "tests/kernel/probes.sh"
BOOT_PARTITION = "@@8M"
CARD_BYTES = 6 << 30
BOOT_LIMIT_S = 1800
# numba's cache is tied to a CPU model. With one named, it can be filled outside the emulator.
NUMBA_TARGET = ["NUMBA_CPU_NAME=nehalem", "NUMBA_CPU_FEATURES="]


def call(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-4000:]
    return done.stdout


class Guest:
    def __init__(self, folder):
        self.folder = folder
        self.card = folder / "card.img"
        self.serial_file = folder / "ttyS1"
        self._key = folder / "key"
        self._port = free_port()
        self._qemu = None

    def flash(self, files):
        """Copy the image to a larger card, and put files and our key on its boot partition."""
        call("cp", "--sparse=always", IMAGE, self.card)
        call("truncate", f"--size={CARD_BYTES}", self.card)
        call("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self._key)
        self.put_on_card({"authorized_keys": self._key.with_suffix(".pub").read_bytes(), **files})
        call("iasl", "-p", self.folder / "gpio", TOP / "tests/kernel/gpio.asl")

    def put_on_card(self, files):
        for name, content in files.items():
            call("mcopy", "-i", f"{self.card}{BOOT_PARTITION}", "-", f"::{name}", input=content)

    def power_on(self):
        options = [
            (PARTS / "cmdline.txt").read_text().strip(),
            "console=ttyS0 quiet memmap=4K$0x20000000 trace_event=gpio:gpio_value",
            *(f"systemd.setenv={setting}" for setting in NUMBA_TARGET),
        ]
        devices = {
            "accel": "tcg", "icount": "shift=0", "machine": "q35", "cpu": "Nehalem", "m": "1536",
            "display": "none", "vga": "none", "device": "i6300esb",
            "acpitable": f"file={self.folder}/gpio.aml",
            "drive": f"file={self.card},format=raw,if=virtio,cache=unsafe",
            "nic": f"user,model=virtio,restrict=on,hostfwd=tcp:127.0.0.1:{self._port}-:22",
            "kernel": PARTS / "vmlinuz", "initrd": PARTS / "initrd.img",
            "append": " ".join(options),
        }  # fmt: skip
        command = [word for name, value in devices.items() for word in (f"-{name}", value)]
        for file in (self.folder / "console", self.serial_file):
            command += ["-serial", f"file:{file}"]
        self._qemu = subprocess.Popen(["qemu-system-x86_64", *command], stdin=subprocess.DEVNULL)
        deadline_s = time.monotonic() + BOOT_LIMIT_S
        while subprocess.run([*self._ssh(), "true"], capture_output=True).returncode:
            booting = self._qemu.poll() is None and time.monotonic() < deadline_s
            assert booting, (self.folder / "console").read_text(errors="replace")[-4000:]
            time.sleep(2)

    def cut_power(self):
        subprocess.run([*self._ssh(), "-O", "exit"], capture_output=True)
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def run(self, script, input=b""):
        """Run a shell script as root, with probes.sh. It must succeed; returns what it printed."""
        script = (
            f"sudo {' '.join(NUMBA_TARGET)} bash -e -c {shlex.quote(PROBES.read_text() + script)}"
        )
        return call(*self._ssh(), script, input=input).decode().strip()

    def wait(self, condition, within_s, after=""):
        """Run `after`, then wait for a shell condition to hold."""
        self.run(
            f"{after}\nSECONDS=0\nuntil {condition}; do\n"
            f"[ $SECONDS -lt {within_s} ] || {{ journalctl -u vidwatch -n 20; status; exit 1; }}\n"
            "sleep 0.5; done"
        )

    def fill_numba_cache(self):
        """Compile natively, in the tree that the image was made from, and copy the result in."""
        root = PARTS / "root"
        command = ["CACHE_DIRECTORY=/tmp/cache", *NUMBA_TARGET, "vidwatch", "compile"]
        call("chroot", "--userspec=nobody", root, "env", *command)
        self.run(
            "cd /var/cache/vidwatch; rm -rf ./*; tar -xm; chown -R vidwatch: .",
            input=call("tar", "-c", "-C", root / "tmp/cache", "."),
        )

    def _ssh(self):
        options = {
            "BatchMode": "yes",
            "ConnectTimeout": 120,
            "IdentitiesOnly": "yes",
            "StrictHostKeyChecking": "accept-new",  # and so a changed host key fails
            "UserKnownHostsFile": self.folder / "known_hosts",
            "ControlMaster": "auto",
            "ControlPath": self.folder / "ssh",
            "ControlPersist": 600,
        }
        flags = [f"-o{name}={value}" for name, value in options.items()]
        return [
            "ssh",
            "-F",
            "none",
            *flags,
            "-i",
            self._key,
            f"-p{self._port}",
            "engineer@127.0.0.1",
        ]
