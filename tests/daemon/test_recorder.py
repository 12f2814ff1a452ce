import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.alarms import NOON, Rig, fault
from tests.support.fleet import wait_for
from tests.support.history import seconds_after
from vidwatch.config.monitoring import HistorySettings
from vidwatch.daemon.recorder import Recorder
from vidwatch.events import State, utc_text
from vidwatch.report.handling_file import load_handling
from vidwatch.report.history import History
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.status import BoxStatus, InputStatus

ROOT = Path(__file__).parents[2]


def changes_of(*script):
    return [change for _, change in Rig().play(30, *script).changes]


@pytest.fixture
def stuck_disk(monkeypatch):
    """Writes to the history hang until the event is set."""
    answers, write = threading.Event(), HistoryWriter.write
    monkeypatch.setattr(HistoryWriter, "write", lambda *args: answers.wait() and write(*args))
    yield answers
    answers.set()


def test_a_clear_waits_until_its_event_is_stored_and_a_raise_does_not(tmp_path, stuck_disk):
    raised, cleared = changes_of(fault("freeze", "link", 0, 2))
    with closing(Recorder(tmp_path, HistorySettings())) as recorder:
        assert recorder.pass_on([raised], 0) == [raised]
        assert recorder.pass_on([cleared], 3) == recorder.pass_on([], 4.9) == []
        assert recorder.shown([]) == (cleared.alarm,)
        stuck_disk.set()
        assert wait_for(lambda: recorder.pass_on([], 4.9)) == [cleared]
        assert [event.duration_s for event in History(tmp_path).events()] == [2]
        assert recorder.shown([]) == ()


def test_a_disk_that_hangs_delays_a_clear_by_two_seconds_and_is_shown(tmp_path, stuck_disk):
    raised, cleared = changes_of(fault("freeze", "link", 0, 2))
    with closing(Recorder(tmp_path, HistorySettings())) as recorder:
        recorder.pass_on([raised, cleared], 3)
        assert recorder.pass_on([], 5) == [cleared]
        recorder.pass_on([], 40)
        assert "does not answer" in recorder.problems[0]
        stuck_disk.set()
        wait_for(lambda: not recorder.problems)


def test_a_raise_never_overtakes_its_own_clear(tmp_path, stuck_disk):
    changes = changes_of(fault("freeze", "link", 0, 1), fault("freeze", "link", 20))
    with closing(Recorder(tmp_path, HistorySettings())) as recorder:
        assert recorder.pass_on(changes, 20) == changes
        stuck_disk.set()


def test_a_dead_disk_holds_no_clear(tmp_path):
    (tmp_path / "state").touch()
    raised, cleared = changes_of(fault("freeze", "link", 0, 2))
    with closing(Recorder(tmp_path / "state", HistorySettings())) as recorder:
        recorder.pass_on([raised, cleared], 3)
        assert wait_for(lambda: recorder.pass_on([], 3)) == [cleared]
        assert "history cannot be saved" in recorder.problems[0]


def test_one_sample_is_taken_a_second_and_a_stall_is_not_monitored_time(tmp_path):
    with closing(Recorder(tmp_path, HistorySettings())) as recorder:
        for tick in (*range(150), *range(450, 600)):
            status = BoxStatus("rx", State.OK, {"cam": InputStatus(frames=2 * tick)})
            recorder.sample(status, tick * 0.07, seconds_after(NOON, tick * 0.07), {})
    assert History(tmp_path).totals(NOON, seconds_after(NOON, 60))[0].monitored_s == 21


FULL_DISK = """
import resource, sys
from pathlib import Path
from tests.support.alarms import fault
from tests.support.fleet import wait_for
from tests.support.history import RecordingRig

rig, limit = RecordingRig(Path(sys.argv[1])).play(1), resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, limit[1]))
print(rig.play(12, fault("freeze", "link", 2, 4)).archive.problems)
resource.setrlimit(resource.RLIMIT_FSIZE, limit)
print(rig.play(20).archive.problems)
"""


def test_a_disk_that_takes_no_more_bytes_is_shown_and_recovered_from(tmp_path):
    command = [sys.executable, "-c", FULL_DISK, tmp_path]
    full, later = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    assert "history cannot be saved" in full and later == "()"
    assert [event.duration_s for event in History(tmp_path).events()] == [2]
    assert not list(tmp_path.glob("*unreadable*"))


@pytest.mark.parametrize(
    "kills", [3, pytest.param(200, marks=[pytest.mark.slow, pytest.mark.timeout(1800)])]
)
def test_kills_lose_no_event_whose_clear_was_sent(tmp_path, kills):
    chance, sent = random.Random(kills), set()
    for day in range(kills):
        command = [sys.executable, "-m", "tests.support.recording_box", tmp_path, str(day)]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as box:
            try:
                lines = box.stdout.readline()
                time.sleep(chance.uniform(0, 0.1))
            finally:
                box.kill()
            sent |= set((lines + box.stdout.read()).split())
        assert box.returncode == -signal.SIGKILL

        events = History(tmp_path).events()
        assert sent <= {utc_text(e.start) for e in events if e.end and not e.interrupted}
        marks = [event.interrupted for event in events if event.subject == "spare"]
        assert marks == ["crash"] * day + [None]
        assert load_handling(tmp_path)[1] is None
    assert len(sent) >= kills
    assert not list(tmp_path.glob("*unreadable*"))
    with closing(sqlite3.connect(tmp_path / "history.sqlite3")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_flush_writes_the_measurements_that_wait_for_their_batch(tmp_path):
    with closing(Recorder(tmp_path, HistorySettings(write_every_s=600))) as recorder:
        recorder.flush().result(60)
        for now_s in range(31):
            status = BoxStatus("rx", State.OK, {"cam": InputStatus(frames=25 * now_s, signal="ok")})
            recorder.sample(status, now_s, seconds_after(NOON, now_s), {})
        recorder.flush().result(60)
        (totals,) = History(tmp_path).totals(NOON, seconds_after(NOON, 60))
    assert totals.monitored_s == 30
