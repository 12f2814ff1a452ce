"""Following the delay by the probes."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.links import SMALL
from vidwatch.kernels.records import Records
from vidwatch.link.align.probe_tracker import Fits, Tracker, follow
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.align.states import Lock, LockState
from vidwatch.picture.analyser import Symptoms


@pytest.mark.parametrize(("motion", "is_followed"), [(0.5, False), (5.0, True)])
def test_a_freeze_that_a_converter_keeps_stirring_is_no_new_delay(motion, is_followed):
    """The source stood still up to frame 60, so every longer delay fits the frozen picture."""
    lock, timing = Records(Lock).first, ScanConversion.between(SMALL, SMALL).timing().first
    lock.state, lock.has_delay = LockState.LOCKED, True
    tracker = Tracker(lock, timing, np.zeros(200), np.zeros(200, np.int64))
    fits, seen = Fits(0, np.where(np.arange(100) <= 60, 0.5, 12.0)), Symptoms(motion, calm=True)
    sent = [SimpleNamespace(symptoms=Symptoms())] * 200
    for number in range(61, 100):
        follow(tracker, sent, SimpleNamespace(number=number, symptoms=seen), fits, 0)
    assert (lock.slips > 0) == is_followed
