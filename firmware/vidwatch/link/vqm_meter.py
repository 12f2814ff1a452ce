"""Brings each second's VQM features of two ends together, and has them scored."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidwatch.link.conversion.matrix import Matrix
from vidwatch.link.source import SourceStream
from vidwatch.link.vqm.extractor import BlockFeatures, PendingSecond
from vidwatch.link.vqm.grid import BLOCK, second_frames
from vidwatch.link.vqm.score import WINDOW_SECONDS, VqmScore, VqmSecond, VqmWindow
from vidwatch.region import Region
from vidwatch.work import Attempts

PATIENCE_SECONDS = 5  # for the source's half to come
STALE_SECONDS = 20  # longer than the pause while work is shed


class _Received(NamedTuple):
    last: int  # received frame
    first: int  # source frame
    features: Future[BlockFeatures]
    ati: list[float | None]
    matrix: Matrix


class VqmMeter:
    def __init__(
        self,
        source: SourceStream,
        received_fps: float,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None,
    ) -> None:
        self.score: VqmScore | None = None
        self.cause = ""  # of that score
        self.attempts = Attempts("the VQM")
        self._fps, self._received_fps = source.plan.format.fps, received_fps
        self._frames = second_frames(self._fps)
        self._source, self._background, self._tally = source, background, tally
        self._window = VqmWindow(self._fps)
        self._scored: deque[int] = deque(maxlen=WINDOW_SECONDS)  # each second's last received frame
        self._ati: list[float | None] = [None] * self._frames  # by the source frame shown
        self._seen: deque[_Received] = deque(maxlen=PATIENCE_SECONDS)
        self._scoring: Future[VqmScore | None] | None = None
        self._now_s = -math.inf

    @property
    def first_frame(self) -> int:
        """The earliest received frame that counts in the score."""
        return self._scored[0] - round(self._received_fps) if self._scored else 0

    def add_received(
        self,
        number: int,
        source_number: int,
        ati: float | None,
        second: PendingSecond | None,
        matrix: Matrix,
    ) -> None:
        position = source_number % self._frames
        self._ati[position] = ati
        if second and self.attempts.is_due(self._now_s):
            features = self._background.submit(second.features)
            self._seen.append(
                _Received(number, source_number - position, features, self._ati, matrix)
            )
            self._ati = [None] * self._frames

    def advance(self, number: int, now_s: float) -> None:
        """Never waits: what is not ready is looked at again with the next frame."""
        self._now_s = now_s
        if self._scoring is None and self._seen:
            self._start_scoring()
        if self._scoring is not None and self._scoring.done():
            has_failed = self._scoring.exception() is not None
            self.score, self._scoring = self.attempts.result(self._scoring, now_s), None
            self.cause = self.score.cause if self.score else ""
            if has_failed:
                self._window = VqmWindow(self._fps)
            else:
                self.attempts.succeed()
        if self._scored and number - self._scored[-1] > STALE_SECONDS * self._received_fps:
            self.start_again()

    def start_again(self) -> None:
        """The seconds so far are stale, or were paired by a wrong guess at the delay."""
        self.score, self._scoring, self._window = None, None, VqmWindow(self._fps)
        self._scored.clear()
        self._seen.clear()

    def _start_scoring(self) -> None:
        seen, ring, first = self._seen[0], self._source.frames, self._seen[0].first
        if ring.newest < first + self._frames - 1 or not seen.features.done():
            return
        if (sent := self._source.seconds.get(first)) is None:
            if ring.newest > first + 3 * self._frames:
                self._seen.popleft()
            return
        self._seen.popleft()
        received = self.attempts.result(seen.features, self._now_s)
        if received and sent.grid == received.grid:
            numbers, plan = range(first, first + self._frames), ring.plan(first + self._frames - 1)
            received = _comparable(received, sent, seen.matrix, (plan and plan.masks) or ())
            second = VqmSecond(sent, received, [ring.ati(n) for n in numbers], seen.ati)
            if self._tally:
                self._tally(second)
            self._scored.append(seen.last)
            self._scoring = self._background.submit(self._window.add, *second)


def _comparable(
    received: BlockFeatures, sent: BlockFeatures, matrix: Matrix, masks: tuple[Region, ...]
) -> BlockFeatures:
    """In the source's matrix, and with the source's own features wherever there is a mask."""
    if matrix is not Matrix.SAME:
        cb, cr = np.tensordot(matrix.chroma, [received.cb, received.cr], 1)
        received = replace(received, cb=cb, cr=cr)
    if not masks:
        return received
    grid, masked = sent.grid, np.zeros(sent.y.shape, bool)
    for mask in masks:
        near = mask.inset(-grid.reach - 1, -grid.reach - 1) & grid.region
        if near.area:
            rows = slice((near.top - grid.top) // BLOCK, (near.bottom - grid.top) // BLOCK + 1)
            masked[
                rows, (near.left - grid.left) // BLOCK : (near.right - grid.left) // BLOCK + 1
            ] = True
    both = (
        (getattr(each, name) for each in (sent, received)) for name in ("si", "hv", "y", "cb", "cr")
    )
    return BlockFeatures(grid, *(np.where(masked, ours, theirs) for ours, theirs in both))
