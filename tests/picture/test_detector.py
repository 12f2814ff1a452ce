"""How symptoms become events while they last, which is what a running box acts on."""

from tests.support.scenes import SMALL
from vidwatch.config.detectors import DetectorSettings
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.detector import NoReferenceDetector

KINDS = {
    ".": {},
    "s": {"still": True, "calm": True},
    "p": {"calm": True},
    "d": {"drifted": True},
    "b": {"blocky": True},
    "S": {"still": True, "calm": True, "blocky": True},
    "L": {"lost": True, "empty": True, "still": True},
}


def play(script):
    """A letter a frame. Returns the spans of the events that ended, and of those still open."""
    detector, ended = NoReferenceDetector(SMALL, DetectorSettings()), []
    for number, letter in enumerate(script):
        run = number + 1 - len(script[: number + 1].rstrip(letter))
        ended += detector.update(number, Symptoms(**KINDS[letter], still_for=run, lost_for=run))
    return [[(e.type, e.first_frame, e.last_frame) for e in es] for es in (ended, detector.open)]


def test_a_freeze_opens_at_its_sixth_repeat_and_ends_with_the_first_motion():
    assert play(".sssss") == [[], []]
    assert play(".ssssss") == [[], [("freeze", 1, 6)]]
    assert play(".ssssss.") == [[("freeze", 1, 6)], []]


def test_a_loss_opens_at_once():
    assert play("..L") == [[], [("picture_loss", 2, 2)]]


def test_a_pulse_does_not_split_a_freeze_but_gentle_motion_does_not_prolong_it():
    assert play(".sssssspspsss") == [[], [("freeze", 1, 12)]]
    assert play(".ssssss" + "psspp" * 4) == [[("freeze", 1, 6)], []]


def test_a_drift_withdraws_the_freeze():
    assert play(".ssssssssd.") == [[], []]


def test_a_grid_that_shows_only_in_i_frames_is_one_spell():
    assert play(("b" + "." * 11) * 3 + "." * 10) == [[("blocky", 0, 24)], []]


def test_a_burst_of_blocks_does_not_stay_open_through_a_long_freeze():
    assert play("bbbb" + "S" * 100) == [[("blocky", 0, 3)], [("freeze", 4, 103)]]
