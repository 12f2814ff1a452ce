import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from tests.support.alarms import NOON, fault
from tests.support.history import RecordingRig, seconds_after
from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.errors import VidwatchError
from vidwatch.events import Alarm, EventType, Origin, Severity
from vidwatch.report.history import EventFilter, History
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.ledger import Ledger
from vidwatch.report.records import Second, Settlement, StoredEvent

FREEZE = fault("freeze", "link", 2, 4)
NOON_S = int(NOON.timestamp())


def spans(state_dir):
    events = History(state_dir).events()
    return [((e.start - NOON).total_seconds(), e.duration_s, e.interrupted) for e in events]


def test_an_event_is_stored_when_raised_and_closed_with_its_own_span(tmp_path):
    rig = RecordingRig(tmp_path).play(2.1, FREEZE)
    assert spans(tmp_path) == [(2, None, None)]
    rig.play(5.1, FREEZE)
    assert spans(tmp_path) == [(2, 2, None)]


def test_measurements_are_written_in_batches(tmp_path):
    rig, history, end = RecordingRig(tmp_path).play(9), History(tmp_path), seconds_after(NOON, 12)
    assert history.totals(NOON, end) == []
    rig.play(12)
    assert [point.psnr_db for point in history.series("main", NOON, end)] == [40] * 10 + [None] * 2


def test_an_event_keeps_its_worst_severity_and_its_acknowledgement(tmp_path):
    rig = RecordingRig(tmp_path, dead_air_s=3, latch=True).play(9, fault("freeze", "source", 0, 5))
    rig.board.acknowledge()
    rig.play(10)
    (event,) = History(tmp_path).events()
    assert (event.severity, event.duration_s, event.acknowledged) == ("alarm", 5, True)


def test_events_left_open_are_closed_and_marked(tmp_path):
    RecordingRig(tmp_path).play(15, fault("freeze", "link", 1))
    assert spans(tmp_path) == [(1, None, None)]
    RecordingRig(tmp_path).play(7, fault("freeze", "link", 3)).stop()
    assert spans(tmp_path) == [(1, 10, "crash"), (3, 4, "stop")]


def test_a_latch_restored_after_a_restart_does_not_reopen_its_event(tmp_path):
    saved = RecordingRig(tmp_path, latch=True).play(9, FREEZE).stop().board.handling
    rig = RecordingRig(tmp_path, saved=saved, latch=True).play(1)
    rig.board.acknowledge()
    rig.play(2).stop()
    assert spans(tmp_path) == [(2, 2, None)]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[:5000],
        lambda data: data[:-4096] + b"\xa5" * 4096,
    ],
    ids=["overwritten", "cut off", "one page"],
)
def test_a_damaged_file_is_kept_aside_and_recording_goes_on(tmp_path, damage):
    RecordingRig(tmp_path).play(3).stop()
    path = tmp_path / "history.sqlite3"
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    rig = RecordingRig(tmp_path).play(6, FREEZE)
    (aside,) = tmp_path.glob("history.unreadable-*.sqlite3")
    assert aside.read_bytes() == damaged
    assert str(aside) in rig.archive.problems[0]
    assert spans(tmp_path) == [(2, 2, None)]


def test_files_kept_aside_do_not_fill_the_disk(tmp_path):
    for number in range(6):
        (tmp_path / "history.sqlite3").write_text(str(number) * 999)
        RecordingRig(tmp_path).play(0.1).stop()
    kept = sorted(tmp_path.glob("history.unreadable-*"))
    assert [path.read_text()[0] for path in kept] == ["0", "4", "5"]


def test_a_newer_format_is_left_as_it_is(tmp_path):
    path = tmp_path / "history.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript("CREATE TABLE later (x); PRAGMA user_version = 2")
    before = path.read_bytes()
    rig = RecordingRig(tmp_path).play(12, FREEZE).stop()
    assert "newer release" in rig.archive.problems[0]
    assert path.read_bytes() == before
    with pytest.raises(VidwatchError, match="newer release"):
        History(tmp_path).events()


def test_nothing_is_lost_while_the_folder_cannot_be_written(tmp_path):
    state_dir = tmp_path / "state"
    state_dir.touch()  # unlike a file mode, this stops root too
    rig = RecordingRig(state_dir).play(12, FREEZE)
    assert [problem.split()[0] for problem in (*rig.archive.problems, *rig.keeper.problems)] == [
        "history",
        "evidence",
    ]
    state_dir.unlink()
    assert rig.play(20.5).stop().archive.problems == ()
    assert spans(state_dir) == [(2, 2, None)]
    assert History(state_dir).totals(NOON, rig.wall)[0].monitored_s == 20
    assert len(list(state_dir.glob("evidence/*/*.jpg"))) == 4


def test_a_file_removed_under_a_running_box_is_made_again(tmp_path):
    rig = RecordingRig(tmp_path).play(3, FREEZE)
    (tmp_path / "history.sqlite3").unlink()
    rig.play(9, FREEZE)
    assert spans(tmp_path) == [(2, 2, None)]


def fill(state_dir, count):
    writer = HistoryWriter(state_dir)
    seconds = [
        Second("main", "link", NOON_S + n, True, n % 7 == 0, psnr_db=20.0 if n == 99 else 40.0)
        for n in range(count)
    ]
    writer.write([], seconds)
    return writer


@pytest.mark.parametrize(("age_days", "rows"), [(1, 7200), (3, 120), (100, 2)])
def test_thinning_keeps_the_counts_and_the_worst_second(tmp_path, age_days, rows):
    writer, history, end = fill(tmp_path, 7200), History(tmp_path), seconds_after(NOON, 7200)
    before = history.totals(NOON, end)
    while writer.thin(NOON + timedelta(days=age_days), 10**8):
        pass
    points = history.series("main", NOON, end)
    assert history.totals(NOON, end) == before
    assert min(point.worst_psnr_db for point in points) == 20
    assert all(39 < point.psnr_db <= 40 for point in points)
    with closing(sqlite3.connect(writer.path)) as database:
        assert database.execute("SELECT count(*) FROM measurements").fetchone() == (rows,)


def test_the_cap_costs_detail_and_old_warnings_before_any_alarm(tmp_path):
    writer, end = fill(tmp_path, 30_000), seconds_after(NOON, 30_000)
    events = [
        StoredEvent("main", "freeze", "source", "warning" if n % 100 else "alarm", at, at)
        for n in range(8000)
        if (at := seconds_after(NOON, n))
    ]
    writer.write([(event, event.end) for event in events], [])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) > 2 * 10**6
    while writer.thin(end, 10**6):
        pass
    writer.write([], [Second("other", "link", NOON_S, True)])
    history = History(tmp_path)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 10**6
    assert len(history.events(EventFilter(severity="alarm"))) == 80
    assert history.events(last=1)[0].start == events[-1].start
    assert history.totals(NOON, end)[0].monitored_s == 30_000


def test_format_1_is_still_read_and_written(tmp_path):
    sample = Path(__file__).parents[1] / "fixtures" / "state-v1" / "history.sqlite3"
    shutil.copy(sample, tmp_path)
    assert spans(tmp_path) == [(2, 2, None), (10, 10, "stop")]
    link = History(tmp_path).totals(NOON, seconds_after(NOON, 60))[0]
    assert (link.kind, link.monitored_s, link.severe_s) == ("link", 19, 2)
    RecordingRig(tmp_path, wall=seconds_after(NOON, 100)).play(6, FREEZE).stop()
    assert spans(tmp_path)[2:] == [(102, 2, None)]


def test_an_ack_after_a_restart_is_stored_with_the_latched_event(tmp_path):
    before = RecordingRig(tmp_path, latch=True).play(6, fault("freeze", "link", 1, 3)).stop()
    after = RecordingRig(tmp_path, saved=before.board.handling, latch=True).play(1)
    after.board.acknowledge()
    after.play(2).stop()
    assert [(e.duration_s, e.acknowledged) for e in History(tmp_path).events()] == [(2, True)]


def test_an_outage_that_is_settled_as_it_ends_is_stored_once(tmp_path):
    """Only a sixth of it is settled, which shows once its end is known."""
    ledger, writer = Ledger(), HistoryWriter(tmp_path)
    alarm = Alarm("main", EventType.NO_SIGNAL, Origin.UNKNOWN, Severity.ALARM, NOON)
    end = seconds_after(NOON, 30)
    ledger.tell(AlarmChange(ChangeKind.RAISED, alarm, NOON), 0)
    writer.write(ledger.events(0), [])
    ledger.tell(AlarmChange(ChangeKind.CLEARED, alarm, end, end), 30)
    settled = Settlement("main", alarm.type, Origin.LINK, NOON, seconds_after(NOON, 5))
    writer.write(ledger.events(30), [], settlements=[settled])
    assert [(event.origin, event.end) for event in History(tmp_path).events()] == [("unknown", end)]
