"""Runs the kernel that judges a batch: gives it the link's arrays, and answers where it halts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vidwatch.kernels.compile import unnamed
from vidwatch.kernels.records import Records, new_records
from vidwatch.link.align.arrivals import Arrivals
from vidwatch.link.align.lock import DelayLock
from vidwatch.link.align.match import Visible
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.conversion.clipping import Unclipper
from vidwatch.link.conversion.matrix import Matrix, MatrixHint
from vidwatch.link.judge.batch import AT_ASPECT, AT_LOGO, AT_MATRIX, AT_PLAN, NO_HALT, judge_batch
from vidwatch.link.judge.comparison import Comparison, Situation
from vidwatch.link.judge.damage import DamageMeter
from vidwatch.link.judge.measure import Trend
from vidwatch.link.judge.reading import MOST_READINGS
from vidwatch.link.judge.row import Row, row_from, symptoms_from
from vidwatch.link.judge.score import STATES
from vidwatch.link.restorer import Restorer
from vidwatch.link.source import SourceStream
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.frames import coefficient_step
from vidwatch.picture.analyser import Symptoms

BURST_S = 1.0  # of frames that may wait beyond their time, as when a pipe catches up


class Extracted(NamedTuple):
    turn: int  # among the arrivals
    features: FrameFeatures
    visible: Visible
    matrix_hint: MatrixHint | None


class Examiner:
    """What it has found of a batch is kept, by the frame's place in that, until the next."""

    def __init__(
        self, source: SourceStream, scan: ScanConversion, lock: DelayLock, restorer: Restorer
    ) -> None:
        self._source, self._lock, self._restorer = source, lock, restorer
        grid, probes = source.plan.probe_grid, source.plan.probes
        waiting = round((source.early / scan.sent.fps + BURST_S) * scan.received.fps)
        self.arrivals = Arrivals(waiting + MOST_READINGS, probes)
        self.unclipper = Unclipper(grid)
        self.damage, self._trend = DamageMeter(grid, scan), Records(Trend)
        self._situation = Records(Situation)
        self.situation = self._situation.first
        self._measure_by(source.plan)
        self._has_hint = np.zeros(MOST_READINGS, bool)
        self._errors, self._slack = np.zeros(probes), np.zeros(probes)
        self._comparisons = Records(Comparison, MOST_READINGS + 1)
        self.found = self._comparisons.each
        self._rows = new_records(Row, MOST_READINGS + 1)
        self._odds, self._scores = self._rows["damage"], np.zeros((MOST_READINGS, len(STATES)))

    def may_wait(self, frame: Extracted) -> bool:
        """Whether its features will be kept for a while yet."""
        return self.arrivals.newest - frame.turn < self.arrivals.capacity - MOST_READINGS

    def examine(
        self, batch: Sequence[Extracted], has_new_aspect: Callable[[Extracted, Comparison], bool]
    ) -> tuple[int, bool]:
        """How many frames it has taken, and whether it left the last for having a new aspect."""
        now, restorer, visible = self.situation, self._restorer, batch[0].visible
        now.simultaneous = self._source.simultaneous
        now.is_current = visible.probes is restorer.visible.probes
        now.measured.is_usable = restorer.can_measure(self._measured)
        explains = now.is_current and now.finds_conversions
        for n, frame in enumerate(batch):
            self._has_hint[n] = explains and frame.matrix_hint is not None
        of_context = (
            self._situation.array,
            self._lock.arrays,
            self._source.frames.arrays,
            self._source.gaps,
            visible.sight,
            self.unclipper.arrays,
            restorer.fields.array,
            (self._errors, self._slack),
        )
        arrivals = self.arrivals.arrays, self.arrivals.textures
        results = self._trend.array, self._comparisons.array, self._rows, self._scores
        # A suspected logo may be masked after any frame.
        n, stop, halt = 0, 1 if self.damage.logos.now.has_suspect else len(batch), NO_HALT
        while True:
            span, meter = (batch[0].turn, n, stop, halt), unnamed(self.damage.meter)
            n, halt = judge_batch(span, self._has_hint, arrivals, of_context, meter, results)
            if halt == NO_HALT:
                return n, False
            if halt == AT_MATRIX:
                self._explain(batch[n])
            elif halt == AT_ASPECT and has_new_aspect(batch[n], self.found[n]):
                return n + 1, True
            elif halt == AT_PLAN:
                self._measure_by(self._source.frames.plan(self.found[n].match.due))
            elif halt == AT_LOGO:
                self.damage.withhold_logo(n)

    def row(self, n: int, seen: Symptoms, vqm: dict[str, object]) -> Row:
        record, found = self._rows.item(n), self.found[n]
        return row_from(
            record,
            seen=seen,
            sent=symptoms_from(record[2]) if found.match.exists and not found.excused else None,
            dead_air=self._source.origin_of_dead_air(seen.lost or seen.empty, found.due),
            where=self.damage.where(n) if self._odds.item(n) > 0 else "",
            **vqm,
        )

    def scores(self, n: int) -> tuple[float, ...]:
        return tuple(self._scores[n].tolist())

    def forget(self) -> None:
        """What it has learnt of the picture's errors no longer holds."""
        self.damage = DamageMeter(self._source.plan.probe_grid, self.damage.scan)
        self._trend = Records(Trend)

    def _explain(self, frame: Extracted) -> None:
        """Take a matrix's share from the errors."""
        hint, restorer = frame.matrix_hint, self._restorer
        assert hint is not None
        self._errors[:] = restorer.explain(self._errors, hint, frame.features.number)
        self._slack[:] = 0 if restorer.matrix is Matrix.SAME else hint.slack

    def _measure_by(self, plan: Plan | None) -> None:
        assert plan is not None
        self._measured, measured, blocks = plan, self.situation.measured, plan.blocks
        measured.plan, measured.is_usable = plan.keys[0], self._restorer.can_measure(plan)
        measured.step = coefficient_step(plan.coefficient_bits)
        measured.levels = 2**plan.coefficient_bits
        if blocks:
            measured.is_scattered, measured.blocks = bool(blocks.scattered), blocks.count
            measured.padding_gain = blocks.padding_gain
