import pytest

from tests.support.outputs import NOON, alarm
from vidwatch.alarms.panels import PanelMaker
from vidwatch.config.outputs import OutputSettings
from vidwatch.events import EventType, Fault, Origin, State
from vidwatch.status import BoxStatus, InputStatus, LinkStatus, PairStatus, PeerStatus

STILL = Fault("main", EventType.FREEZE, Origin.SOURCE, 0)
ALARMS = (
    alarm("main"),
    alarm("main", "blocky", shelved=True),
    alarm("main", "calibration", severity="warning"),
    alarm("tx", "peer_lost", "unknown"),
    alarm("spare", "no_signal", "unknown"),
    alarm("both/a", "leg_failure"),
    alarm("both/b", "leg_failure"),
)


def box(*alarms, signal="ok", locked=True, connected=True):
    return BoxStatus(
        "rx",
        State.OK,
        inputs={"program": InputStatus(signal=signal), "spare": InputStatus(signal="ok")},
        peers={"tx": PeerStatus(connected=connected)},
        links={"main": LinkStatus("tx/program", "program", locked)},
        pairs={"both": PairStatus("program", "spare", locked=True)},
        alarms=alarms,
    )


def contact(**ties):
    return PanelMaker(OutputSettings(gpio=17, **ties))


def proven_at(maker, status, faults=(), start_s=0):
    times = range(start_s, start_s + 100)
    return next((now for now in times if maker.panel(status, faults, [], now, NOON).proven), None)


@pytest.mark.parametrize(
    ("status", "faults", "when_s"),
    [
        (box(), [], 1),
        (box(signal="starting"), [], None),
        (box(alarm()), [STILL], None),
        (box(), [STILL], 30),  # in its hold-off, or expected by the schedule
        (box(locked=False), [], 30),
        (box(alarm(origin="source", severity="warning"), locked=False), [STILL], 1),
    ],
)
def test_when_video_counts_as_proven(status, faults, when_s):
    assert proven_at(contact(), status, faults) == when_s


def test_a_serial_line_gives_no_all_clear_while_an_alarm_from_before_a_restart_may_be_due():
    maker = PanelMaker(OutputSettings(serial="/dev/ttyUSB0"))

    def is_alive(status, *doubts):
        return maker.panel(status, [], doubts, 0, NOON).proven

    assert not is_alive(box(), alarm())
    assert is_alive(box(alarm("tx", "peer_lost")), alarm())
    assert not is_alive(box(), alarm())
    assert is_alive(box(locked=False), alarm("main", "no_lock", "unknown"))
    assert is_alive(box())


def test_time_spent_in_alarm_proves_nothing():
    maker = contact()
    assert proven_at(maker, box(alarm("tx", "peer_lost"), locked=False)) is None
    assert proven_at(maker, box(locked=False), start_s=100) == 130


def test_a_lost_lock_shows_as_unknown_but_wakes_nobody():
    maker = contact()
    proven_at(maker, box())
    shown = maker.panel(box(locked=False), [], [], 2, NOON)
    assert (shown.state, shown.proven, shown.alarms) == (State.UNKNOWN, True, ())


def test_a_contact_tied_to_a_peer_waits_for_it():
    maker = contact(subjects=["tx"])
    assert not any(maker.panel(box(connected=False), [], [], now, NOON).proven for now in range(5))
    assert proven_at(maker, box(), start_s=5) == 6


def test_a_serial_line_waits_only_until_the_inputs_are_first_watched():
    maker = PanelMaker(OutputSettings(serial="/dev/ttyS0"))
    signals = ("starting", "no cable", "starting")
    shown = [maker.panel(box(signal=signal), [], [], 0, NOON).proven for signal in signals]
    assert shown == [False, True, True]


def test_a_contact_does_not_wait_for_video_that_it_is_not_tied_to():
    assert proven_at(contact(subjects=["spare"]), box(signal="no cable", locked=False)) == 1


@pytest.mark.parametrize(
    ("ties", "shown"),
    [
        ({}, [0, 3, 4, 5, 6]),
        ({"use": "led"}, [0, 2, 3, 4, 5, 6]),
        ({"severities": ["warning"]}, [2]),
        ({"types": ["freeze", "blocky"]}, [0]),
        ({"subjects": ["main"]}, [0, 3]),
        ({"subjects": ["program"]}, [0, 3]),
        ({"subjects": ["both"]}, [4, 5, 6]),
        ({"subjects": ["both/a"]}, [5]),
        ({"subjects": ["both/b"], "types": ["leg_failure"]}, [6]),
    ],
)
def test_an_output_gets_only_the_alarms_that_it_is_tied_to(ties, shown):
    alarms = contact(**ties).panel(box(*ALARMS), [], [], 0, NOON).alarms
    assert [ALARMS.index(each) for each in alarms] == shown


def test_a_link_is_not_taken_for_a_peer_of_the_same_name():
    status = box(alarm("tx", "freeze"), alarm("tx", "peer_lost"))
    shown = contact(subjects=["main"]).panel(status, [], [], 0, NOON).alarms
    assert [each.type for each in shown] == ["peer_lost"]
