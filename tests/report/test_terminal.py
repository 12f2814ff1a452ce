from dataclasses import replace

from tests.support.fleet import FREEZE, FROZEN, STREAMING
from vidwatch.events import EventType, Origin, Severity, State
from vidwatch.report.status_json import status_json
from vidwatch.report.terminal import render
from vidwatch.status import BoxStatus, InputStatus, LinkStatus


def words(status):
    return [" ".join(line.split()) for line in render(status_json(status)).splitlines()]


def test_the_state_and_the_alarms_come_first():
    lines = words(FROZEN)
    assert lines[0] == "rx: ALARM, up 1 h 2 min"
    assert lines[3] == "alarm main freeze on the link 2027-01-05T12:00:03.120Z whole picture"
    assert "main tx/program -> program locked 38.2 dB 0.11 0.48 s 97 kb/s" in lines
    assert "main +2, -1 1.000 x 1.000 0.980 +1.5" in lines


def test_what_needs_a_hand_is_listed_before_what_does_not():
    alarms = (
        replace(FREEZE, subject="shelved", shelved=True),
        replace(FREEZE, subject="warning", severity=Severity.WARNING),
        replace(FREEZE, subject="over", latched=True),
        replace(FREEZE, subject="tx", type=EventType.PEER_LOST, origin=Origin.UNKNOWN),
    )
    lines = words(replace(FROZEN, alarms=alarms))[3:7]
    assert [line.split()[1] for line in lines] == ["tx", "over", "warning", "shelved"]
    assert "origin" not in lines[0]


def test_what_is_unknown_is_a_dash_with_its_reason():
    starting = BoxStatus(
        "rx",
        State.UNKNOWN,
        {"program": InputStatus()},
        links={"main": LinkStatus("a", "b", note="still")},
    )
    assert "main a -> b no lock - - - - still" in words(starting)
    assert "program - 0 0 - starting" in words(starting)


def test_only_our_own_colours_steer_the_terminal():
    status = status_json(replace(FROZEN, problems=("disk\x1b[2J\nfull",)))
    assert "\x1b" not in render(status)
    assert "disk?[2J?full" in render(status)
    assert "\x1b[1;31mALARM" in render(status, colour=True)


def test_a_stream_has_its_service_and_the_errors_that_it_has_had():
    row = "feed 4101 <b>Télé, one of 3 8000 kb/s 7 continuity errors, 1 CRC error overruns: 2"
    assert row in words(STREAMING)
