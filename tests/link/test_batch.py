"""The kernel that judges a batch, against the same frames one at a time and against Python."""

import functools
from dataclasses import replace
from fractions import Fraction

import pytest

from tests.support.faults import Freeze, Injection, Loss, Mosaic, Wrong
from tests.support.links import SMALL, clip
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings, SideChannelSettings
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.align.states import LockState
from vidwatch.link.comparator import Comparator
from vidwatch.link.judge.reading import MOST_READINGS
from vidwatch.link.judge.score import score
from vidwatch.link.receiver import Receiver
from vidwatch.link.sender import Sender
from vidwatch.picture.analyser import Analyser
from vidwatch.timeline import TimeMap
from vidwatch.work import InlineExecutor

FRAMES, DETECT = 120, DetectorSettings()


def branded(frame):
    luma = frame.luma.copy()
    luma[8:24, 8:48] = 235 if 30 <= frame.number < 42 else luma[8:24, 8:48]
    return replace(frame, luma=luma)


def comparator_of(frames):
    link = Receiver("", LinkSettings(), DETECT, InlineExecutor(), live=False)
    sender, studio = (
        Sender(SMALL, SideChannelSettings(), 0, InlineExecutor()),
        Analyser(SMALL, DETECT),
    )
    for frame in frames:
        sender.add(studio.analyse(frame))
    sender.flush()
    for packet in sender.take_packets():
        link.receive(packet, 0)
    scan = ScanConversion(SMALL, SMALL, Fraction(1))
    comparator = Comparator(link.source, scan, LinkSettings(), DETECT, InlineExecutor())
    comparator.trusted, comparator.finds_conversions = True, False
    comparator.lock.assume(TimeMap(0), LockState.GIVEN)
    return comparator


@functools.cache
def compared(size):
    """Each frame's row and scores, and the sizes of the batches."""
    faults = [Freeze(60, 66), Loss(75, 78, part="top"), Mosaic(85, 92), Wrong(100, 108)]
    comparator, mast = comparator_of(clip(FRAMES)), Analyser(SMALL, DETECT)
    waiting, found, sizes = [], [], set()
    for frame in Injection(map(branded, clip(FRAMES)), faults):
        waiting.append(comparator.extract(mast.analyse(frame), 0))
        while len(waiting) >= (1 if frame.number == FRAMES - 1 else size):
            batch = [each[:2] for each in comparator.compare(waiting[:size])]
            found, waiting, sizes = found + batch, waiting[len(batch) :], sizes | {len(batch)}
    return found, sizes


def test_a_batch_gives_the_rows_that_its_frames_give_one_at_a_time():
    (together, sizes), (singly, _) = compared(MOST_READINGS), compared(1)
    assert together == singly
    assert {1, MOST_READINGS} <= sizes
    assert len({row.damage for row, _ in singly}) > FRAMES / 2
    assert any(row.has_logo for row, _ in singly)


def test_a_replay_scores_a_row_as_the_kernel_did():
    found, _ = compared(1)
    for row, scores in found:
        assert scores == pytest.approx(score(row, row.sent, DETECT.blocky.percent), abs=1e-12)
    assert len({scores.index(max(scores)) for _, scores in found if max(scores) > 0}) >= 4
