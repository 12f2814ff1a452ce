"""Every file that a box stores, as a failing card or an editor may leave it."""

import contextlib
import json
import math
import os
import shutil
import sqlite3
import tempfile
from datetime import timedelta
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.damage import FEW, damaged_bytes, damaged_json, each_value_spoilt
from tests.fuzz.uses import publish, record
from tests.support.cores import EPOCH
from tests.support.fleet import FROZEN, change
from vidwatch.alarms.board import AlarmBoard
from vidwatch.config.alarms import AlarmSettings
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.outputs.fail_safe import remembered_outputs
from vidwatch.daemon.services.snmp import BOOTS_FILE, count_boot
from vidwatch.errors import InputError, VidwatchError
from vidwatch.events import State
from vidwatch.pair.table import Table
from vidwatch.report.handling_file import load_handling, save_handling
from vidwatch.report.history import History
from vidwatch.report.period import Period
from vidwatch.report.period_page import period_page
from vidwatch.status import BoxStatus

FIXTURES = Path(__file__).parents[1] / "fixtures"
STATE = FIXTURES / "state-v1"
HISTORY = "history.sqlite3"
(EVIDENCE,) = STATE.glob("evidence/*/evidence.json")
DAY = EPOCH, EPOCH + timedelta(days=1)


def damaged(file):
    return damaged_json(file.read_bytes())


@contextlib.contextmanager
def state_with(name, content):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(STATE, folder, dirs_exist_ok=True)
        (Path(folder) / name).write_bytes(content)
        yield Path(folder)


@given(damaged(FIXTURES / "pair-table-v1.json"), st.floats(-50, 150))
def test_a_pair_table_gives_numbers_or_is_refused(content, ratio_db):
    with contextlib.suppress(InputError):
        assert math.isfinite(Table.parse(content).snr_db(ratio_db))


@FEW
@given(damaged(FIXTURES / "key-v1.json"))
def test_a_key_is_used_or_named_as_damaged_and_never_replaced(content):
    with state_with("box.key", content) as state_dir:
        with contextlib.suppress(VidwatchError):
            assert len(own_keys(state_dir).public) == 40
        assert (state_dir / "box.key").read_bytes() == content


@FEW
@given(damaged(STATE / "handling.json"))
def test_a_box_starts_whatever_its_latches_and_shelves_say(content):
    with state_with("handling.json", content) as state_dir:
        board = AlarmBoard(AlarmSettings(latch=True), load_handling(state_dir)[0])
        changes = board.update([], 0, EPOCH)
        publish(status := BoxStatus("rx", State.ALARM, alarms=board.alarms), changes)
        assert all(alarm.subject.isprintable() for alarm in board.alarms)
        save_handling(state_dir, board.handling)
        board.acknowledge()
        assert record(state_dir, [status], changes + board.update([], 1, EPOCH)) == ()


@FEW
@given(damaged(FIXTURES / "snmp-v1.json"))
def test_the_count_of_boots_stays_in_range(content):
    with state_with(BOOTS_FILE, content) as state_dir:
        assert 1 <= count_boot(state_dir) < 2**31 - 1


@FEW
@given(damaged(FIXTURES / "runtime-v1" / "outputs.json"))
def test_the_list_of_outputs_is_read_or_passed_over(content):
    with (
        state_with("outputs.json", content) as folder,
        mock.patch.dict(os.environ, RUNTIME_DIRECTORY=str(folder)),
    ):
        assert all(output.name for output in remembered_outputs() or ())


def report(state_dir):
    return period_page("rx", state_dir, Period.of(History(state_dir), *DAY))


@FEW
@given(damaged(EVIDENCE))
def test_a_report_is_made_whatever_the_evidence_says(content):
    with state_with(EVIDENCE.relative_to(STATE), content) as state_dir:
        assert "Frozen picture" in report(state_dir)


def test_a_reading_from_long_before_its_fault_is_left_out_of_the_report():
    fields = json.loads(EVIDENCE.read_bytes())
    fields["measurements"][0]["offset_s"] = -100_000
    with state_with(EVIDENCE.relative_to(STATE), json.dumps(fields).encode()) as state_dir:
        assert "-100000 s" not in report(state_dir)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "test"),
    [
        (STATE / "handling.json", test_a_box_starts_whatever_its_latches_and_shelves_say),
        (EVIDENCE, test_a_report_is_made_whatever_the_evidence_says),
    ],
    ids=["handling", "evidence"],
)
def test_no_single_value_in_a_file_stops_anything(file, test):
    for content in each_value_spoilt(file.read_bytes()):
        test.hypothesis.inner_test(content)


def use_history(state_dir):
    """Readers may refuse it, but recording must go on."""
    with contextlib.suppress(VidwatchError):
        report(state_dir)
    with contextlib.suppress(VidwatchError):
        History(state_dir).events()
        History(state_dir).episodes(*DAY)
    with contextlib.suppress(VidwatchError):
        History(state_dir).began()
    record(state_dir, [FROZEN] * 3, [change("raised")])


@FEW
@given(damaged_bytes((STATE / HISTORY).read_bytes()))
def test_a_damaged_history_stops_nothing(content):
    with state_with(HISTORY, content) as state_dir:
        use_history(state_dir)


def test_a_schema_with_bytes_that_are_no_text_is_named_as_damaged_and_kept_aside():
    content = (STATE / HISTORY).read_bytes().replace(b"CREATE TABLE", b"CREATE \xffABLE", 1)
    with state_with(HISTORY, content) as state_dir:
        with pytest.raises(VidwatchError, match="the file is damaged"):
            History(state_dir).events()
        use_history(state_dir)
        assert content in [path.read_bytes() for path in state_dir.glob("*.unreadable-*")]


@FEW
@given(
    st.sampled_from(["events", "measurements"]),
    st.integers(0, 20),
    st.sampled_from([-1, 0, 2**62, -(2**62), 1e308, math.inf, "", "<b>", b"\xff", None]),
)
def test_a_history_with_a_wrong_value_stops_nothing(table, column, value):
    with state_with(HISTORY, (STATE / HISTORY).read_bytes()) as state_dir:
        with contextlib.closing(sqlite3.connect(state_dir / HISTORY)) as database:
            names = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
            with contextlib.suppress(sqlite3.Error), database:
                name = names[column % len(names)]
                database.execute(f"UPDATE OR IGNORE {table} SET {name} = ?", [value])
        use_history(state_dir)
