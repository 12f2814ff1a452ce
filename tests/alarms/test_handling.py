from datetime import timedelta
from pathlib import Path

import pytest

from tests.support.alarms import NOON, Rig, fault
from vidwatch.alarms.requests import obey
from vidwatch.errors import InputError
from vidwatch.report.handling_file import load_handling, save_handling

FREEZE = fault("freeze", "link", 0)


def restart(rig, tmp_path, after=timedelta(seconds=20), **settings):
    save_handling(tmp_path, rig.board.handling)
    saved, problem = load_handling(tmp_path)
    assert problem is None
    return Rig(saved, rig.wall + after, **settings)


def ask(rig, command, **arguments):
    return obey(rig.board, {"command": command, **arguments}, ["main", "p"], rig.now_s, rig.wall)


def test_acknowledging_leaves_the_contact_until_the_fault_ends():
    rig = Rig(latch=True).play(2, FREEZE)
    assert len(ask(rig, "ack", subject="main")["acknowledged"]) == 1
    assert ask(rig, "ack") == {"acknowledged": []}
    assert rig.play(5, FREEZE).play(9).contact == [0, 6]


def test_a_latched_alarm_waits_to_be_acknowledged():
    rig = Rig(latch=True).play(2, FREEZE).play(30)
    assert rig.board.alarms[0].latched
    ask(rig, "ack", type="blocky")
    rig.play(31)
    ask(rig, "ack", type="freeze")
    assert rig.play(32).contact == [0, 31]
    assert rig.changes[-1][1].end == NOON + timedelta(seconds=2)


def test_a_fault_that_returns_to_a_latched_alarm_is_a_new_event():
    rig = Rig(latch=True).play(2, FREEZE).play(25, fault("freeze", "link", 20))
    assert [change.kind for _, change in rig.changes] == ["raised", "updated", "raised"]
    assert rig.contact == [0] and not rig.board.alarms[0].latched


def test_warnings_do_not_latch():
    assert not Rig(latch=True).play(9, fault("freeze", "source", 0, 3)).board.alarms


def test_escalation_needs_a_new_acknowledgement():
    still = fault("freeze", "source", 0)
    rig = Rig(dead_air_s=5).play(2, still)
    ask(rig, "ack")
    assert rig.play(4, still).board.alarms[0].acknowledged
    assert not rig.play(6, still).board.alarms[0].acknowledged


@pytest.mark.parametrize("stopped_at_s", [1, 9], ids=["during the fault", "after it"])
def test_a_latch_survives_a_restart(tmp_path, stopped_at_s):
    rig = Rig(latch=True).play(stopped_at_s, fault("freeze", "link", 0, 2))
    rig = restart(rig, tmp_path, latch=True).play(5)
    assert [(alarm.since, alarm.latched) for alarm in rig.board.alarms] == [(NOON, True)]
    ask(rig, "ack")
    assert rig.play(6).contact == [0, 5]


def test_an_acknowledgement_survives_a_restart_but_not_its_fault(tmp_path):
    rig = Rig().play(12, fault("freeze", "unknown", 0))
    ask(rig, "ack")
    rig = restart(restart(rig, tmp_path).play(1), tmp_path)
    assert rig.play(15, fault("freeze", "unknown", 2)).board.alarms[0].acknowledged
    assert not rig.play(29, fault("freeze", "unknown", 18)).board.alarms[0].acknowledged


def test_an_old_acknowledgement_does_not_cover_a_later_fault(tmp_path):
    rig = Rig().play(1, FREEZE)
    ask(rig, "ack")
    rig = restart(rig, tmp_path).play(61, fault("freeze", "link", 60))
    assert not rig.board.alarms[0].acknowledged


def test_a_shelf_lasts_its_time_whatever_the_wall_clock_does():
    rig = Rig().play(2, FREEZE)
    ask(rig, "shelve", subject="main", for_s=10)
    rig.play(5, FREEZE).wall_at_zero += timedelta(hours=6)
    rig.play(6, FREEZE)
    assert rig.board.alarms[0].shelved
    assert ask(rig, "shelve")["shelves"][0]["until"] == "2027-01-05T18:00:12.000Z"
    assert rig.play(20, FREEZE).contact == [0, 2, 12]


def test_a_shelf_covers_later_faults_within_its_scope_only():
    rig = Rig(latch=True)
    ask(rig, "shelve", subject="p", for_s=60)
    ask(rig, "shelve", type="freeze", for_s=60)
    script = fault("leg_failure", "link", 1, 2, "p/a"), FREEZE, fault("blocky", "link", 8)
    rig.play(9, *script)
    assert rig.contact == [8]
    assert [alarm.type for alarm in rig.board.alarms] == ["freeze", "blocky"]
    assert ask(rig, "shelve", for_s=0) == {"shelves": []}


@pytest.mark.parametrize(("off_s", "left_s"), [(20, 40), (100, 0), (-86400, 60)])
def test_a_shelf_survives_a_restart_and_never_outlasts_its_length(tmp_path, off_s, left_s):
    rig = Rig()
    ask(rig, "shelve", for_s=60)
    assert restart(rig, tmp_path, timedelta(seconds=off_s)).play(70, FREEZE).contact == [left_s]


def test_what_is_saved_does_not_change_with_every_report():
    rig = Rig(latch=True).play(1, fault("quality", "link", 0, detail="21 dB"))
    ask(rig, "shelve", type="freeze", for_s=600)
    before = rig.board.handling
    assert rig.play(30, fault("quality", "link", 0, detail="22 dB")).board.handling == before


@pytest.mark.parametrize(
    "arguments",
    [{"subject": "mian"}, {"type": "frozen"}, {"for_s": -1}, {"for_s": float("nan")}, {"x": 1}],
)
def test_bad_requests_are_refused(arguments):
    with pytest.raises(InputError):
        ask(Rig(), "shelve", **arguments)


@pytest.mark.parametrize("content", [b"", b'{"version": 1, "latc', b'{"version": 2}', b"\xff\0"])
def test_a_file_that_cannot_be_read_is_kept_aside(tmp_path, content):
    (tmp_path / "handling.json").write_bytes(content)
    saved, problem = load_handling(tmp_path)
    (aside,) = tmp_path.iterdir()
    assert aside.read_bytes() == content and str(aside) in problem and not saved.latched


def test_format_1_is_still_read(tmp_path):
    sample = Path(__file__).parents[1] / "fixtures" / "state-v1" / "handling.json"
    (tmp_path / "handling.json").write_bytes(sample.read_bytes())
    rig = Rig(load_handling(tmp_path)[0], NOON + timedelta(minutes=5), latch=True)
    rig.play(1, fault("overload", "unknown", 0, subject="program"))
    assert [(a.type, a.latched, a.acknowledged, a.shelved) for a in rig.board.alarms] == [
        ("freeze", True, False, False),
        ("overload", False, True, True),
    ]
