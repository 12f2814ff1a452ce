"""An alarm ends on evidence of health, never on the lack of evidence."""

import pytest

from tests.support.alarms import Rig, fault
from vidwatch.alarms.active import HELD, WAS_HELD
from vidwatch.config.alarms import AlarmSettings
from vidwatch.events import EventType

WRONG = fault("mismatch", "link", 1, 5)


def test_an_alarm_is_held_until_its_fault_is_seen_to_be_gone():
    rig = Rig().blind(5, 40).play(30, WRONG)
    assert rig.board.alarms[0].detail == HELD
    assert rig.play(50).contact == [1, 41]
    _, cleared = rig.changes[-1]
    assert cleared.alarm.detail == WAS_HELD
    assert (cleared.end - cleared.alarm.since).total_seconds() == 39


def test_a_fault_that_is_found_again_is_the_same_alarm():
    rig = Rig().blind(5, 20).play(40, WRONG, fault("mismatch", "link", 20, 30))
    assert rig.log == [(1, "raised mismatch link alarm"), (31, "cleared mismatch link alarm")]


def test_evidence_against_one_type_does_not_end_another():
    rig = Rig().blind(5, 40, types=["mismatch"]).play(30, WRONG, fault("freeze", "link", 1, 5))
    assert [alarm.type for alarm in rig.board.alarms] == ["mismatch"]


def test_a_held_alarm_passes_to_its_fault_under_another_origin_with_no_hold_off():
    script = fault("freeze", "link", 1, 5), fault("freeze", "unknown", 8, 12)
    rig = Rig().blind(5, 12).play(20, *script)
    assert rig.contact == [1, 13]
    assert (8, "raised freeze unknown alarm") in rig.log


def test_the_boxs_own_troubles_need_no_evidence():
    assert Rig().blind(0, 40).play(20, fault("peer_lost", "unknown", 1, 5)).contact == [1, 6]


def test_a_held_alarm_ends_when_its_type_is_set_to_be_ignored():
    rig = Rig().blind(5, 40).play(10, WRONG)
    rig.board.reconfigure(AlarmSettings(mismatch={"severity": "ignore"}))
    assert rig.play(12).board.alarms == ()


def restarted(*script, **settings):
    return Rig(Rig(**settings).play(200, *script).board.handling, **settings)


def test_after_a_restart_an_alarm_is_in_doubt_until_its_fault_is_seen_to_be_gone():
    rig = restarted(fault("mismatch", "link", 1)).blind(0, 40)
    assert [each.type for each in rig.play(39).board.doubts(())] == [EventType.MISMATCH]
    again = Rig(rig.board.handling).blind(0, 40).play(39)
    assert again.board.doubts(()) == rig.board.doubts(())
    assert (rig.play(41).board.doubts(()), rig.changes) == ([], [])


@pytest.mark.parametrize("origin", ["source", "unknown"])
def test_dead_air_that_outlasts_a_restart_is_an_alarm_at_once(origin):
    rig = restarted(fault("picture_loss", "source", 1)).blind(0, 40)
    assert rig.play(5, fault("picture_loss", origin, 2)).contact == [2]


def test_a_warning_is_not_carried_over_a_restart():
    assert restarted(fault("freeze", "source", 150)).board.doubts(()) == []


def test_dead_air_stays_an_alarm_through_faults_of_the_link():
    on_link = [fault("mismatch", "link", at_s, at_s + 5) for at_s in (30, 50, 70)]
    spans = (0, 30), (35, 50), (55, 70), (75, 100)
    rig = Rig(dead_air_s=20)
    for each in on_link:
        rig.blind(each.start_s, each.end_s)
    rig.play(110, *on_link, *(fault("picture_loss", "source", *span) for span in spans))
    assert rig.contact == [20, 101]
