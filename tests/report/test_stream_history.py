"""A stream's bit rate and counts, from the status to the report."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import fields
from datetime import timedelta
from pathlib import Path

import pytest

from tests.support.alarms import NOON
from tests.support.history import seconds_after
from vidwatch.config.monitoring import HistorySettings
from vidwatch.events import State
from vidwatch.report.archive import Archive
from vidwatch.report.history import History
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.period import Period
from vidwatch.report.period_page import period_page
from vidwatch.report.records import STREAM_COUNTS
from vidwatch.status import BoxStatus, InputStatus, StreamStatus

END = seconds_after(NOON, 120)


def record(state_dir):
    """Two minutes at 8 Mb/s, but for one second. The input starts afresh after the first."""
    archive = Archive(state_dir, HistorySettings())
    for now_s in range(121):
        errors = 3 * (10 <= now_s <= 60) + 2 * (now_s > 60)
        stream = StreamStatus(kbps=2000.0 if now_s == 30 else 8000.0, continuity_errors=errors)
        frames = 25 * now_s
        inputs = {
            "feed": InputStatus(frames=frames, stream=stream),
            "cam": InputStatus(None, frames),
        }
        archive.measure(BoxStatus("rx", State.OK, inputs), now_s, seconds_after(NOON, now_s), {})
    archive.close(121)


def test_every_count_has_a_column():
    names = [each.name for each in fields(StreamStatus)]
    assert set(STREAM_COUNTS) == set(names[names.index("sync_losses") :])


@pytest.mark.parametrize(("age_days", "rows"), [(1, 120), (3, 2), (100, 1)])
def test_the_report_has_the_bit_rate_and_the_counts_however_old_they_are(tmp_path, age_days, rows):
    record(tmp_path)
    with closing(HistoryWriter(tmp_path)) as writer:
        while writer.thin(NOON + timedelta(days=age_days), 10**8):
            pass
    with closing(sqlite3.connect(writer.path)) as database:
        assert database.execute("SELECT count(*) FROM streams").fetchone() == (rows,)
    period = Period.of(History(tmp_path), NOON, END)
    subjects = period.json()["subjects"]
    stored = {name: value for name, value in subjects["feed"]["stream"].items() if value}
    assert stored == {"kbps": 7950, "lowest_kbps": 2000, "continuity_errors": 5}
    assert "stream" not in subjects["cam"]
    page = period_page("rx", tmp_path, period)
    assert page.count("<figcaption>Bit rate") == 1 and "stream: 5 continuity errors." in page


def test_a_streams_rows_give_way_at_the_cap(tmp_path):
    record(tmp_path)
    with closing(HistoryWriter(tmp_path)) as writer:
        while writer.thin(END, 0):
            pass
    assert History(tmp_path).stream_totals(NOON, END) == {}


def test_an_earlier_releases_history_takes_streams_and_stays_in_its_format(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures/state-v1/history.sqlite3", tmp_path)
    assert History(tmp_path).stream_totals(NOON, END) == {}
    record(tmp_path)
    assert list(History(tmp_path).stream_totals(NOON, END)) == ["feed"]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
