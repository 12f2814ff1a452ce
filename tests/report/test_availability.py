from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.alarms import NOON, fault
from tests.support.history import RecordingRig, seconds_after
from vidwatch.events import Alarm, EventType, Origin, Severity, State
from vidwatch.report.availability import Availability, Outages
from vidwatch.report.history import History
from vidwatch.report.records import Second
from vidwatch.status import BoxStatus, InputStatus, LinkStatus, PairStatus


def plain_unavailable(severe):
    """The definition, looking ahead."""
    down, result = False, []
    for index in range(len(severe)):
        if severe[index : index + 10] == [not down] * 10:
            down = not down
        result.append(down)
    return result


@given(st.lists(st.tuples(st.booleans(), st.integers(1, 12)), max_size=12))
def test_outages_equal_the_definition(runs):
    severe = [value for value, length in runs for _ in range(length)]
    outages, settled = Outages(), []
    for time_s, value in enumerate(severe):
        settled += outages.add(Second("main", "link", time_s, True, value, value))
    settled += outages.flush()
    assert [second.unavailable for second in settled] == plain_unavailable(severe)
    assert not any(second.unavailable and second.errored for second in settled)


@pytest.mark.parametrize(
    ("script", "monitored", "errored", "severe", "unavailable"),
    [
        ([], 50, 0, 0, 0),
        ([fault("corruption", "link", 5, 5.2)], 50, 1, 0, 0),
        ([fault("freeze", "link", 5, 14)], 50, 9, 9, 0),
        ([fault("freeze", "link", 5, 15)], 50, 0, 0, 10),
        ([fault("freeze", "link", 5, 15), fault("freeze", "link", 24, 25)], 50, 0, 0, 20),
        ([fault("freeze", "source", 5, 25)], 50, 0, 0, 0),
        ([fault("no_signal", "link", 5, 25)], 50, 0, 0, 20),
        ([fault("no_signal", "source", 5, 25)], 30, 0, 0, 0),
        ([fault("no_signal", "unknown", 5, 25)], 30, 0, 0, 0),
        ([fault("peer_lost", "unknown", 5, 25, "tx")], 30, 0, 0, 0),
    ],
)
def test_a_links_totals(tmp_path, script, monitored, errored, severe, unavailable):
    RecordingRig(tmp_path, {"evidence_mb": 0}).play(50.5, *script).stop()
    link = History(tmp_path).totals(NOON, seconds_after(NOON, 60))[0]
    assert (link.subject, link.monitored_s, link.errored_s) == ("main", monitored, errored)
    assert (link.severe_s, link.unavailable_s) == (severe, unavailable)


def grade(first, second, held_off=(), expected=()):
    """The second between two statuses, which are given as (inputs, links)."""
    availability = Availability()
    availability.add(BoxStatus("rx", State.OK, first[0], links=first[1]), NOON, {})
    status = BoxStatus("rx", State.OK, second[0], links=second[1])
    (graded,) = availability.add(status, NOON, Counter(held_off), expected) + availability.flush()
    return graded


@pytest.mark.parametrize(("origin", "errored"), [(Origin.LINK, True), (Origin.SOURCE, False)])
def test_a_fault_too_brief_for_an_alarm_counts_against_a_link_if_it_is_the_links(origin, errored):
    links = [({}, {"main": LinkStatus(frames=frames)}) for frames in (0, 25)]
    second = grade(*links, held_off=[("main", origin)])
    assert (second.brief, second.errored, second.severe) == (1, errored, False)


def test_a_repeat_too_short_to_be_an_event_is_an_errored_second():
    links = [({}, {"main": LinkStatus(frames=25 * n, brief_faults=n)}) for n in (1, 2)]
    assert grade(*links).errored


def test_expected_black_does_not_count_against_an_input():
    inputs = [({"cam": InputStatus(frames=n, errored_frames=n)}, {}) for n in (0, 25)]
    assert grade(*inputs).severe
    assert not grade(*inputs, expected={"cam"}).errored


def test_nor_against_one_whose_faults_are_raised_on_a_link():
    availability, links = Availability(), {"main": LinkStatus("tx/cam", "cam")}
    for frames in (0, 25):
        inputs = {"cam": InputStatus(frames=frames, errored_frames=frames)}
        status = BoxStatus("rx", State.OK, inputs, links=links)
        seconds = availability.add(status, NOON, {}, expected={"main"}) + availability.flush()
    assert [second.errored for second in seconds if second.kind == "input"] == [False]


@pytest.mark.parametrize(("locked", "monitored"), [(True, 3), (False, 2)])
def test_a_late_report_from_the_measuring_peer_leaves_no_hole(locked, monitored):
    availability, seconds = Availability(), []
    for frames in (0, 25, 25, 75):
        links = {"main": LinkStatus(locked=locked, frames=frames)}
        seconds += availability.add(BoxStatus("noc", State.OK, links=links), NOON, {})
    assert sum(second.monitored for second in seconds) == monitored


@pytest.mark.parametrize(("dark", "unavailable"), [(["main", "reserve"], 12), (["main"], 0)])
def test_a_pair_with_both_signals_lost_is_unavailable(dark, unavailable):
    lost = (EventType.NO_SIGNAL, Origin.UNKNOWN, Severity.ALARM, NOON)
    alarms = tuple(Alarm(name, *lost) for name in dark)
    pairs = {"feed": PairStatus("main", "reserve", frames=100)}
    status, availability = BoxStatus("rx", State.ALARM, pairs=pairs, alarms=alarms), Availability()
    seconds = [second for _ in range(13) for second in availability.add(status, NOON, {})]
    assert sum(second.unavailable for second in seconds + availability.flush()) == unavailable


def test_counters_that_restart_are_not_a_fault():
    before = {}, {"main": LinkStatus(frames=9000, errored_frames=70)}
    second = grade(before, ({}, {"main": LinkStatus(frames=20)}))
    assert second.monitored and not second.errored


def test_no_stale_psnr_is_stored_while_nothing_is_judged():
    stale = {}, {"main": LinkStatus(frames=100, psnr_db=40)}
    second = grade(stale, stale)
    assert not second.monitored and second.psnr_db is None
