"""Small generated clips, and what a lone box finds in them."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import islice

import numpy as np

from tests.support.faults import Injection
from vidwatch.cli.analyze import analyze
from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import VideoFormat
from vidwatch.picture.analyser import Analyser
from vidwatch_drivers.capture.pattern import programme

SMALL = VideoFormat(320, 192, Fraction(25))


@cache
def moving(count=60, **format):
    return tuple(islice(programme(replace(SMALL, **format), seed=3), count))


def drawn(lumas):
    """Monochrome frames from arrays of levels."""
    first = moving()[0]
    return [
        replace(first, luma=np.rint(luma).clip(0, 255).astype(np.uint8), cb=None, cr=None)
        for luma in lumas
    ]


def found(frames, *steps, **settings):
    """(type, first frame, last frame) of each event, after these steps of the injector."""
    events = analysis(frames, *steps, **settings).events
    return [(event.type, event.first_frame, event.last_frame) for event in events]


def analysis(frames, *steps, **settings):
    return analyze(Injection(frames, steps), DetectorSettings(**settings))


def symptoms(frames, *steps, **settings):
    format = frames[0].format
    analyser = Analyser(format, DetectorSettings(**settings))
    return [analyser.analyse(frame).symptoms for frame in Injection(frames, steps)]
