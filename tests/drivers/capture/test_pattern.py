from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from vidwatch.config.sources import video_mode
from vidwatch.frame import Scan
from vidwatch_drivers.capture.pattern import programme


def lumas(format, count, seed=0):
    return np.array([frame.luma for frame in islice(programme(format, seed), count)], float)


@pytest.mark.parametrize("mode", ["16x16p120", "65x49i50", "144x80p25"])
def test_it_always_moves_never_repeats_and_has_cuts(mode):
    pictures = lumas(video_mode(mode), 500)
    motion = np.sqrt(np.mean(np.diff(pictures, axis=0) ** 2, axis=(1, 2)))
    assert motion.min() > 2 and motion.std() > 0.5 and motion.max() > 1.5 * np.median(motion)
    assert len({picture.tobytes() for picture in pictures}) >= 498


def test_every_part_has_texture_and_there_is_colour():
    for frame in islice(programme(video_mode("128x96p25")), 0, 300, 10):
        assert frame.luma.reshape(4, 24, 4, 32).std(axis=(1, 3)).min() > 4
        assert frame.cb.std() > 4 and 16 <= frame.luma.min() < frame.luma.max() <= 235


def test_the_seed_alone_chooses_the_programme_whatever_the_depth():
    format = video_mode("64x48p25")
    assert np.abs(lumas(replace(format, depth=10), 5) / 4 - lumas(format, 5)).max() < 1
    assert np.abs(lumas(format, 5, seed=1) - lumas(format, 5)).mean() > 10


@pytest.mark.parametrize(("scan", "first"), [(Scan.TOP_FIRST, 0), (Scan.BOTTOM_FIRST, 1)])
def test_fields_are_taken_in_their_order(scan, first):
    woven = lumas(replace(video_mode("64x48p25"), scan=scan), 10)
    moments = lumas(video_mode("64x48p50"), 20)
    np.testing.assert_equal(woven[:, first::2], moments[::2, first::2])
    np.testing.assert_equal(woven[:, 1 - first :: 2], moments[1::2, 1 - first :: 2])
