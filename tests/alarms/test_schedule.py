from datetime import datetime

import pytest
from pydantic import ValidationError

from tests.support.alarms import Rig, fault
from vidwatch.alarms.policy import is_expected
from vidwatch.config.alarms import AlarmSettings

BLACK = fault("picture_loss", "unknown", 0)
LUNCH = {"timezone": "UTC", "expected": [{"from": "12:00", "to": "12:01"}]}


@pytest.mark.parametrize(
    ("utc", "expected"),
    [
        ("2027-01-09T21:29Z", False),
        ("2027-01-09T21:30Z", True),  # Saturday 22:30 in Berlin
        ("2027-01-10T04:59Z", True),
        ("2027-01-10T05:00Z", False),
        ("2027-01-09T03:00Z", False),  # Friday's night
        ("2027-01-10T22:00Z", False),
        ("2027-03-28T03:59Z", True),  # the night that is an hour short
        ("2027-03-28T04:00Z", False),
        ("2027-10-30T20:30Z", True),  # and the one that is an hour long
        ("2027-10-31T04:59Z", True),
        ("2027-10-31T05:00Z", False),
    ],
)
def test_hours_follow_the_local_clock_over_midnight(utc, expected):
    hours = {"days": ["sat"], "from": "22:30", "to": "06:00"}
    settings = AlarmSettings(timezone="Europe/Berlin", expected=[hours])
    assert is_expected(BLACK, settings, datetime.fromisoformat(utc)) is expected


def test_the_hold_off_starts_when_the_hours_end():
    rig = Rig(**LUNCH).play(59, BLACK)
    assert rig.board.expected == {"main"}
    assert rig.play(80, BLACK).contact == [pytest.approx(70, abs=0.11)]
    assert not rig.board.expected


def test_an_alarm_clears_when_the_hours_begin():
    rig = Rig(timezone="UTC", expected=[{"from": "12:01", "to": "13:00"}])
    assert rig.play(70, BLACK).contact == [10, 61]


def test_what_was_expected_is_not_counted():
    assert not Rig(**LUNCH).play(30, fault("freeze", "source", 1, 15)).board.brief


def test_a_link_fault_is_not_hidden_even_when_the_peer_is_then_lost():
    rig = Rig(**LUNCH).play(5, fault("picture_loss", "link", 0)).play(30, BLACK)
    assert rig.contact == [0]


@pytest.mark.parametrize("scope", [{"types": ["freeze"]}, {"subjects": ["other"]}])
def test_only_the_named_types_and_subjects_are_expected(scope):
    rig = Rig(expected=[{"from": "00:00", "to": "24:00", **scope}])
    assert rig.play(11, BLACK).contact == [10]


@pytest.mark.parametrize(
    "settings",
    [
        {"timezone": "Mars/Olympus"},
        {"timezone": "Europe"},
        {"timezone": ""},
        {"expected": [{"from": "25:00", "to": "06:00"}]},
        {"expected": [{"from": "06:00", "to": "6:00"}]},
        {"expected": [{"from": "01:00", "to": "06:00", "days": []}]},
        {"expected": [{"from": "01:00", "to": "06:00", "types": ["no_signal"]}]},
        {"freeze": {"raise_after_s": -1}},
        {"no_signal": {"source": {}}},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        AlarmSettings.model_validate(settings)
