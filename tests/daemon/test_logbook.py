import logging

from tests.support.alarms import NOON
from tests.support.history import seconds_after
from vidwatch.daemon.logbook import Logbook
from vidwatch.events import State
from vidwatch.status import BoxStatus, LinkStatus


def test_lines_are_few_and_tell_the_true_times(caplog):
    caplog.set_level(logging.INFO)
    logbook = Logbook()
    unlocked = {0, 1, 20, 33, 35, 36}
    for now_s in range(60):
        link = LinkStatus(locked=now_s not in unlocked)
        status = BoxStatus("rx", State.OK, links={"main": link}, uptime_s=now_s)
        logbook.note(status, seconds_after(NOON, now_s))
    assert [line.replace("2027-01-05T12:00:", "") for line in caplog.messages] == [
        "link main: locked (since 02.000Z)",
        'link main: no lock (since 20.000Z, after "locked" for 18 s)',
        'link main: locked (since 21.000Z, after "no lock" for 1 s)',
        'link main: locked (since 37.000Z, after "no lock" for 3 s in 2 episodes)',
    ]


def test_an_opt_out_is_not_told_as_a_lost_lock(caplog):
    caplog.set_level(logging.INFO)
    logbook = Logbook()
    for now_s in range(40):
        link = LinkStatus(locked=now_s < 20, opted_out=now_s >= 20)
        status = BoxStatus("rx", State.OK, links={"main": link}, uptime_s=now_s)
        logbook.note(status, seconds_after(NOON, now_s))
    assert [line.partition(" (")[0] for line in caplog.messages] == [
        "link main: locked",
        "link main: opted out",
    ]
