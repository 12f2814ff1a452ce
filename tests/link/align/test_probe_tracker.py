"""Following the delay by the probes."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from vidwatch.link.align.probe_tracker import ProbeTracker
from vidwatch.link.align.ring import FeatureRing
from vidwatch.picture.analyser import Symptoms
from vidwatch.timeline import TimeMap


@pytest.mark.parametrize(("motion", "is_followed"), [(0.5, False), (5.0, True)])
def test_a_freeze_that_a_converter_keeps_stirring_is_no_new_delay(motion, is_followed):
    """The source stood still up to frame 60, so every longer delay fits the frozen picture."""
    tracker, in_step = ProbeTracker(FeatureRing(200), Fraction(1)), TimeMap.of_frames(0)
    errors, seen = np.where(np.arange(100) <= 60, 0.5, 12.0), Symptoms(motion=motion, calm=True)
    frames = (SimpleNamespace(number=number, symptoms=seen) for number in range(61, 100))
    found = [tracker.follow(each, range(100), errors, in_step, True, 0) for each in frames]
    assert any(found) == is_followed
