from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.alarms import NOON, fault
from tests.support.history import RecordingRig, seconds_after
from vidwatch.events import Origin, State
from vidwatch.report.availability import Availability, Grader
from vidwatch.report.history import History
from vidwatch.status import BoxStatus, LinkStatus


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
    grader = Grader()
    for value in severe:
        grader.add(100 * value)
        grader.regrade()
    assert unavailable(grader) == plain_unavailable(severe)


@given(st.lists(st.tuples(st.sampled_from([0, 100, None]), st.integers(1, 8)), max_size=7))
def test_seconds_that_were_not_monitored_neither_make_nor_break_a_run(runs):
    seconds, grader = [value for value, length in runs for _ in range(length)], Grader()
    for value in seconds:
        grader.add(value)
        grader.regrade()
    graded = zip(unavailable(grader), seconds, strict=True)
    severe = [bool(value) for value in seconds if value is not None]
    assert [down for down, value in graded if value is not None] == plain_unavailable(severe)


def unavailable(grader):
    grades = [grader.grade(age) for age in reversed(range(len(grader)))]
    assert not any(grade.unavailable and grade.errored for grade in grades)
    return [grade.unavailable for grade in grades]


@given(st.lists(st.tuples(st.integers(0, 59), st.integers(1, 12)), max_size=6))
def test_seconds_that_turn_out_bad_are_graded_as_if_that_had_been_known(spans):
    grader, severe = Grader(), [False] * 60
    for _ in severe:
        grader.add(0)
    for first, length in spans:
        for at in range(first, min(60, first + length)):
            severe[at] = True
            grader.charge(59 - at, 100)
        grader.regrade()
    assert unavailable(grader) == plain_unavailable(severe)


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


def grade(first, second, held_off=()):
    """The second between two statuses, which are given as (inputs, links)."""
    availability = Availability()
    availability.add(BoxStatus("rx", State.OK, first[0], links=first[1]), 0, NOON, {})
    status = BoxStatus("rx", State.OK, second[0], links=second[1])
    (second,), _ = availability.add(status, 1, NOON, Counter(held_off))
    return second


@pytest.mark.parametrize(("origin", "errored"), [(Origin.LINK, True), (Origin.SOURCE, False)])
def test_a_fault_too_brief_for_an_alarm_counts_against_a_link_if_it_is_the_links(origin, errored):
    links = [({}, {"main": LinkStatus(frames=frames)}) for frames in (0, 25)]
    second = grade(*links, held_off=[("main", origin)])
    assert (second.brief, second.errored, second.severe) == (1, errored, False)


def test_a_repeat_too_short_to_be_an_event_is_an_errored_second():
    links = [({}, {"main": LinkStatus(frames=25 * n, brief_faults=n)}) for n in (1, 2)]
    assert grade(*links).errored


@pytest.mark.parametrize(
    ("counts", "monitored"),
    [((0, 25, 50, 50, 100), 4), ((0, 25, 50, 50, 75), 3), ((0, 25, 50, 50, 50, 100, 150), 6)],
)
def test_frames_that_are_counted_late_leave_no_hole(counts, monitored):
    seconds = graded(*(LinkStatus(frames=frames) for frames in counts))
    assert sum(second.monitored for second in seconds) == monitored


def graded(*links):
    """The seconds that end with each of a link's statuses but the first."""
    availability, seconds = Availability(), {}
    for now_s, link in enumerate(links):
        status = BoxStatus("rx", State.OK, links={"main": link})
        for each in availability.add(status, now_s, seconds_after(NOON, now_s), {}):
            seconds |= {second.time_s: second for second in each}
    return list(seconds.values())


@pytest.mark.parametrize("locked", [True, False])
def test_a_second_with_no_report_from_a_locked_link_is_no_hole(locked):
    seconds = graded(*(LinkStatus(locked=locked, frames=n) for n in (0, 27, 54, 54, 81)))
    assert [second.monitored for second in seconds] == [True, True, locked, True]


def test_frames_that_have_waited_are_counted_in_their_own_second():
    seconds = graded(*[LinkStatus()] * 4, LinkStatus(frames=25, errored_frames=25, lag_s=2.5))
    assert [second.errored for second in seconds] == [False, True, False, False]


def test_a_fault_that_is_found_late_is_charged_to_its_own_seconds():
    counts = enumerate((0, 0, 0, 0, 55))
    seconds = graded(*(LinkStatus(frames=25 * n, errored_frames=bad) for n, bad in counts))
    assert [second.errored + second.severe for second in seconds] == [0, 1, 2, 2]


def test_counters_that_restart_are_not_a_fault():
    before = {}, {"main": LinkStatus(frames=9000, errored_frames=70)}
    second = grade(before, ({}, {"main": LinkStatus(frames=20)}))
    assert second.monitored and not second.errored


def test_no_stale_psnr_is_stored_while_nothing_is_judged():
    stale = {}, {"main": LinkStatus(frames=100, psnr_db=40)}
    second = grade(stale, stale)
    assert not second.monitored and second.psnr_db is None
