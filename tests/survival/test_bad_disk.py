"""A real daemon on a small disk that fills or turns read-only, in a mount namespace of its own."""

import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

from tests.support.boxes import SMALL, VIDWATCH, Box, Rig, eventually
from tests.support.fleet import program, running
from vidwatch.link.warm_up import warm_up
from vidwatch.report.history import History

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

FORMAT = replace(SMALL, rate=Fraction(10))
NOBODY = 65534


class Disk:
    """A tmpfs at `folder` for those who `enter`. Others reach it as `path`."""

    def __init__(self, rig):
        if os.geteuid() != 0 or subprocess.run([program("unshare"), "--mount", "true"]).returncode:
            pytest.skip("needs root, for a mount namespace")
        holder = [
            program("unshare"),
            "--mount",
            "--propagation=private",
            "sh",
            "-c",
            "echo; exec cat",
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._holder = rig.enter_context(running(holder, **pipes))
        self._holder.stdout.readline()
        self.enter = program("nsenter"), f"--target={self._holder.pid}", "--mount"
        self.folder = rig.folder / "disk"
        self.folder.mkdir()
        self.mount("-t", "tmpfs", "-o", "size=4m", "none", self.folder)
        self.path = Path(f"/proc/{self._holder.pid}/root{self.folder}")

    def mount(self, *words):
        subprocess.run([*self.enter, "mount", *words], check=True)

    def fill(self):
        with pytest.raises(OSError, match="No space"):
            (self.path / "filler").write_bytes(bytes(8 << 20))


class BoxOnDisk(Box):
    def __init__(self, disk, **settings):
        super().__init__(disk.folder.parent, "lone", state_dir=str(disk.folder), **settings)
        self._disk = disk

    @property
    def state_dir(self):
        return self._disk.path

    def start(self):
        super().start(program=(*self._disk.enter, *VIDWATCH))


@pytest.fixture
def site(tmp_path):
    with Rig(tmp_path) as rig:
        rig.disk = Disk(rig)
        rig.video = rig.studio(FORMAT, sent=0)
        inputs, alarms = {"program": rig.video.input("sent")}, {"freeze": {"raise_after_s": 1}}
        rig.lone = BoxOnDisk(rig.disk, inputs=inputs, alarms=alarms)
        rig.callback(lambda: rig.lone.stop(signal.SIGKILL))
        rig.line = rig.serial_line(rig.lone)
        warm_up()
        yield rig


def freeze_comes_and_goes(site):
    site.line.lines.clear()
    site.video.fault("sent", "freeze")
    site.line.wait_for("RAISE program freeze unknown")
    site.video.fault("sent", None)
    site.line.wait_for("CLEAR program freeze unknown")


def has_problem(words):
    return lambda status: status["state"] == "warning" and words in str(status["problems"])


def stored_freezes(site):
    for file in site.disk.path.glob("history.sqlite3*"):  # SQLite cannot follow the way in
        shutil.copy(file, site.folder)
    events = History(site.folder).events()
    return [event for event in events if event.type == "freeze" and event.end]


@pytest.mark.parametrize("when", ["before", "after"])
def test_a_full_disk_stops_no_alarm_and_loses_no_event(site, when):
    if when == "before":
        site.disk.fill()
    site.lone.start()
    if when == "after":
        site.lone.wait_until_ok()
        site.disk.fill()
    site.lone.wait_until(has_problem("history cannot be saved"))
    freeze_comes_and_goes(site)
    (site.disk.path / "filler").unlink()
    site.lone.wait_until_ok()
    assert len(stored_freezes(site)) == 1
    assert not list(site.disk.path.glob("*unreadable*"))


def test_a_read_only_disk_stops_no_alarm_and_loses_no_event(site):
    site.disk.mount("-o", "remount,ro", site.disk.folder)
    site.lone.start()
    site.lone.wait_until(has_problem("history cannot be saved"))
    freeze_comes_and_goes(site)
    site.disk.mount("-o", "remount,rw", site.disk.folder)
    site.lone.wait_until_ok()
    assert len(stored_freezes(site)) == 1


def test_a_history_that_is_damaged_is_kept_aside_while_monitoring_goes_on(site):
    (site.disk.path / "history.sqlite3").write_bytes(b"rubbish" * 1000)
    site.lone.start()
    site.lone.wait_until(has_problem("the history was damaged"))
    freeze_comes_and_goes(site)
    assert len(stored_freezes(site)) == 1
    (aside,) = site.disk.path.glob("history.unreadable-*.sqlite3")
    assert aside.read_bytes() == b"rubbish" * 1000


def test_an_unprivileged_box_with_nowhere_to_cache_says_so_and_runs(tmp_path):
    """The right to read is kept, so that it matters not where Python is installed."""
    with Rig(tmp_path) as rig:
        disk = Disk(rig)
        checkout = Path(sys.modules["vidwatch"].__file__).parent
        disk.mount("--bind", "-o", "ro", checkout, checkout)
        box = rig.box("lone", inputs={"program": {"pattern": str(FORMAT)}})
        box.state_dir.mkdir()
        os.chown(box.state_dir, NOBODY, NOBODY)
        reading = ("--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search")
        nobody = (program("setpriv"), f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups")
        homeless = ("env", "-u", "NUMBA_CACHE_DIR", "-u", "XDG_CACHE_HOME", "HOME=/nonexistent")
        box.start(program=(*disk.enter, *nobody, *reading, *homeless, *VIDWATCH))
        eventually(lambda: box.status() and "is running" in box.log, lambda: box.log, 800)
        box.wait_until_ok()
        assert box.log.count("running uncached") == 1
