from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.alarms import NOON, Rig, fault
from vidwatch.config.alarms import AlarmSettings
from vidwatch.events import EventType, Origin


@pytest.mark.parametrize(
    ("kind", "origin", "minor", "expected"),
    [
        *[(kind, "link", False, [(0, "alarm")]) for kind in EventType if kind.is_picture],
        ("freeze", "source", False, [(10, "warning"), (120, "alarm")]),
        ("mismatch", "source", False, [(0.8, "warning"), (120, "alarm")]),
        ("picture_loss", "unknown", True, [(10, "warning"), (120, "alarm")]),
        ("freeze", "unknown", False, [(10, "alarm")]),
        ("blocky", "unknown", False, [(10, "alarm")]),
        ("mismatch", "unknown", False, [(0, "alarm")]),
        *[(kind, "link", False, [(0, "alarm")]) for kind in EventType if kind.is_sound],
        ("silence", "source", False, [(0.8, "warning"), (120, "alarm")]),
        ("silence", "unknown", False, [(0, "alarm")]),
        ("audio_channels", "unknown", False, [(10, "alarm")]),
        ("audio_dropout", "link", True, [(0, "warning")]),
        ("lip_sync", "link", True, [(0, "warning")]),
        ("leg_failure", "link", False, [(0, "alarm")]),
        ("no_signal", "unknown", False, [(0, "alarm")]),
        ("peer_lost", "unknown", False, [(0, "alarm")]),
        ("peer_lost", "unknown", True, [(0, "warning")]),
        ("no_lock", "unknown", False, [(0, "warning"), (120, "alarm")]),
        ("calibration", "link", False, [(0, "warning")]),
        ("overload", "unknown", False, [(0, "warning")]),
    ],
)
def test_default_severities_and_hold_offs(kind, origin, minor, expected):
    rig = Rig().play(125, fault(kind, origin, 0, minor=minor))
    assert [(time_s, change.alarm.severity) for time_s, change in rig.changes] == expected


@pytest.mark.parametrize("kind", EventType)
def test_every_type_can_be_ignored(kind):
    rig = Rig(**{kind: {"severity": "ignore"}}).play(15, fault(kind, "unknown", 0, 12))
    assert not rig.changes and not rig.board.brief


@pytest.mark.parametrize(
    ("rule", "origin", "contact"),
    [
        ({"raise_after_s": 3}, "unknown", [3]),
        ({"raise_after_s": 3}, "link", [3]),
        ({"raise_after_s": 3, "link": {"raise_after_s": 0}}, "link", [0]),
        ({"severity": "warning"}, "link", []),
        ({"severity": "warning"}, "source", []),
        ({"severity": "warning", "alarm_after_s": 5}, "link", [5]),
        ({"severity": "alarm"}, "source", [120]),
        ({"source": {"severity": "alarm"}}, "source", [0.8]),
        ({"source": {"alarm_after_s": 30}}, "source", [30]),
    ],
)
def test_rules(rule, origin, contact):
    assert Rig(freeze=rule).play(125, fault("freeze", origin, 0)).contact == contact


def test_an_alarm_carries_the_faults_own_span_and_clears_a_second_later():
    rig = Rig().play(30, fault("freeze", "unknown", 2, 14))
    (_, raised), (_, cleared) = rig.changes
    assert rig.contact == [12, 15]
    assert raised.alarm.since == NOON + timedelta(seconds=2)
    assert cleared.end == NOON + timedelta(seconds=14)


def test_a_link_fault_that_is_over_when_first_seen_gives_one_whole_pulse():
    assert Rig().play(2).play(9, fault("corruption", "link", 0.3, 0.5)).contact == [2, 3]


def test_a_fault_that_vanishes_has_ended():
    assert Rig().play(2, fault("freeze", "link", 0)).play(9).contact == [0, 3]


def test_a_start_that_moves_is_still_one_fault():
    rig = Rig()
    for second in range(15):
        rig.play(second + 1, fault("freeze", "unknown", second % 2 * 0.12))
    assert rig.play(25).contact == [10, 16]
    assert len(rig.changes) == 2 and not rig.board.brief


def test_brief_faults_are_counted_once():
    rig = Rig().play(30, fault("freeze", "unknown", 1, 4), fault("freeze", "source", 8, 8.5))
    assert not rig.changes
    assert rig.board.brief == {("main", "unknown"): 1, ("main", "source"): 1}


@pytest.mark.parametrize(("period_s", "raises"), [(0.7, 1), (1.5, 2), (2.5, 2), (4, 3), (5, 3)])
def test_flicker_does_not_make_a_contact_chatter(period_s, raises):
    kinds = ("freeze", "corruption")
    script = [fault(kinds[n % 2], "link", n * period_s, n * period_s + 0.3) for n in range(20)]
    rig = Rig().play(20 * period_s + 15, *script)
    assert len(rig.contact) == 2 * raises
    assert rig.contact[-1] <= script[-1].end_s + 10.1


@pytest.mark.parametrize(
    ("kind", "settings", "spans", "contact"),
    [
        ("corruption", {}, [(0, 4), (6.5, 8)], [0, 11]),
        ("corruption", {}, [(0, 2)], [0, 3]),
        ("corruption", {"flicker_hold_s": 0}, [(0, 4)], [0, 5]),
        ("freeze", {}, [(0, 4)], [0, 5]),
    ],
)
def test_only_lasting_damage_waits_out_a_shot_that_may_hide_it(kind, settings, spans, contact):
    rig = Rig(**settings).play(15, *(fault(kind, "link", *span) for span in spans))
    assert rig.contact == contact
    _, cleared = rig.changes[-1]
    assert cleared.end == NOON + timedelta(seconds=spans[-1][1])


def test_an_alarm_says_that_its_fault_came_and_went():
    script = [fault("freeze", "link", n, n + 0.5, detail="top half") for n in range(3)]
    _, cleared = Rig().play(9, *script).changes[-1]
    assert cleared.alarm.detail == "top half; on and off, 3 times"


def test_faults_well_apart_each_clear_promptly_even_after_flicker():
    flicker = [fault("freeze", "link", 2 * n, 2 * n + 0.5) for n in range(5)]
    apart = [fault("freeze", "link", start_s, start_s + 1) for start_s in (30, 37, 44)]
    assert Rig().play(50, *flicker, *apart).contact[-6:] == [30, 32, 37, 39, 44, 46]


@pytest.mark.parametrize(
    ("first", "then", "start_s"),
    [
        (("freeze", "unknown"), ("freeze", "source"), 0.1),
        (("freeze", "unknown"), ("freeze", "source"), 12),
        (("freeze", "link"), ("freeze", "unknown"), 0),
        (("freeze", "link"), ("freeze", "unknown"), 12),
        (("freeze", "link"), ("freeze", "source"), 0),
        (("mismatch", "link"), ("freeze", "unknown"), 12.3),
        (("freeze", "unknown"), ("picture_loss", "unknown"), 12),
        (("blocky", "unknown"), ("freeze", "unknown"), 12),
        (("no_signal", "unknown"), ("picture_loss", "unknown"), 12),
    ],
)
def test_a_corrected_fault_keeps_the_contact_in_alarm(first, then, start_s):
    rig = Rig().play(12, fault(*first, 0)).play(25, fault(*then, start_s, 30))
    assert [(alarm.type, alarm.origin) for alarm in rig.board.alarms] == [then]
    assert rig.play(40, fault(*then, start_s, 30)).contact[1:] == [31]


def test_an_end_that_is_reported_late_waits_a_moment_for_its_successor():
    rig = Rig().play(7.5, fault("freeze", "link", 0)).play(7.9, fault("freeze", "link", 0, 5))
    assert rig.play(20, fault("freeze", "unknown", 5)).contact == [0]


def test_a_successor_that_is_seen_too_late_still_skips_its_hold_off():
    rig = Rig().play(5, fault("no_signal", "link", 0)).play(7.5)
    assert rig.play(20, fault("picture_loss", "unknown", 5)).contact == [0, 6, 7.5]


def test_a_link_that_recovers_during_a_still_in_the_programme_clears():
    script = fault("picture_loss", "link", 0, 2), fault("freeze", "source", 2)
    assert Rig().play(20, *script).contact == [0, 3]
    script = fault("corruption", "link", 5, 5.2), fault("freeze", "source", 5)
    assert Rig().play(20, *script).contact == [5, 6.2]


def test_a_warning_whose_reference_is_lost_shows_no_all_clear():
    rig = (
        Rig(freeze={"source": {"raise_after_s": 1}})
        .play(3, fault("freeze", "source", 0))
        .play(8, fault("freeze", "unknown", 3))
    )
    assert [alarm.severity for alarm in rig.board.alarms] == ["warning"]
    assert rig.play(20, fault("freeze", "unknown", 3)).contact == [10]


@pytest.mark.parametrize(("origin", "turn_s", "due_s"), [("source", 7, 120), ("unknown", 3, 10)])
def test_dead_air_may_alternate_between_freeze_and_black(origin, turn_s, due_s):
    kinds = ("freeze", "picture_loss")
    script = [fault(kinds[n % 2], origin, n * turn_s, (n + 1) * turn_s - 0.1) for n in range(50)]
    assert Rig().play(140, *script).contact == [due_s]


@pytest.mark.parametrize("origin", ["source", "unknown"])
def test_a_slide_show_is_not_dead_air(origin):
    slides = [fault("freeze", origin, 6 * n, 6 * n + 5.96) for n in range(30)]
    assert Rig().play(170, *slides).contact == []


def test_a_link_fault_neither_starts_nor_breaks_dead_air():
    still, black = fault("freeze", "source", 0, 50), fault("picture_loss", "link", 50, 60)
    after = fault("freeze", "source", 60)
    assert Rig().play(125, still, black, after).contact == [50, 61, 120]
    assert Rig().play(185, black, after).contact == [50, 61, 180]


def test_stepping_the_wall_clock_changes_no_timing_or_duration():
    freeze, rig = fault("freeze", "unknown", 0, 20), Rig()
    for until_s, hours in ((4, 6), (7, -1), (15, -30), (30, 0)):
        rig.play(until_s, freeze).wall_at_zero += timedelta(hours=hours)
    cleared = rig.changes[-1][1]
    assert rig.contact == [10, 21]
    assert cleared.end - cleared.alarm.since == timedelta(seconds=20)


def test_a_reload_applies_to_a_standing_alarm():
    freeze = fault("freeze", "link", 0)
    rig = Rig().play(2, freeze)
    for until_s, severity in ((4, "warning"), (6, "ignore"), (8, "alarm")):
        rig.board.reconfigure(AlarmSettings(freeze={"severity": severity}))
        rig.play(until_s, freeze)
    assert rig.log == [
        (0, "raised freeze link alarm"),
        (2, "updated freeze link warning"),
        (5, "cleared freeze link warning"),
        (6, "raised freeze link alarm"),
    ]


any_fault = st.builds(
    lambda kind, origin, start, length: fault(kind, origin, start / 10, (start + length) / 10),
    st.sampled_from(EventType),
    st.sampled_from(Origin),
    st.integers(0, 150),
    st.integers(1, 130),
)


@given(st.lists(any_fault, max_size=6))
def test_every_long_fault_is_raised_and_every_raise_is_cleared(script):
    rig = Rig().play(42, *script)
    standing, raised = set(), set()
    for _, change in rig.changes:
        key = change.alarm.type, change.alarm.origin
        assert (key in standing) == (change.kind != "raised")
        raised.add(key)
        (standing.discard if change.kind == "cleared" else standing.add)(key)
    assert not standing and not rig.board.alarms
    assert raised >= {(f.type, f.origin) for f in script if f.end_s - f.start_s > 10.1}
    assert raised <= {(f.type, f.origin) for f in script}
