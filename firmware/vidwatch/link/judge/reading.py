"""All that damage is judged from, for one frame, and the arrays that hold a batch of frames."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel
from vidwatch.link.align.match import FrameMatch
from vidwatch.link.align.ring import WOVEN
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge.parameters import WRAPPING_MOTION
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import DETAIL, MOTION
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.motion import TI2

Grid = NDArray[np.float64]  # a value for each probe, by row and column
Probes = NDArray[np.uint8]  # likewise, as they are sent
Record = Any  # one row of a structured array, whose fields a kernel reads by name

MOST_READINGS = 8  # in a batch
# The planes of a reading: its grids, and its probes. One that it lacks is all 0.
ERRORS, DETAILS, MOTIONS, SLACK = range(4)
USABLE, SENT, SENT_FIELDS, LOST_FIELDS = range(4)
WHOLE_FRAME = np.dtype(
    [
        ("error", "f8"),
        ("core", "f8"),
        ("due_error", "f8"),
        ("mse", "f8"),  # NaN without one
        ("seen_change", "f8"),
        ("shown_change", "f8"),
        ("seen_motion", "f8"),
        ("shown_motion", "f8"),
        ("blockier", "f8"),
        ("has_lost_fields", "?"),
        ("is_telling", "?"),  # of the link's noise
    ],
    align=True,
)


class ProbeReading(NamedTuple):
    """Levels are luma on the 8-bit scale, and powers are their squares."""

    errors: Grid
    usable: Probes  # 255 or 0
    sent: Probes
    sent_fields: Probes | None  # of the difference between the source's fields
    lost_fields: Probes | None  # the same, where a converter has had to make up lines
    detail: Grid  # the received patch's variance within a cell
    motion: Grid  # and the power of its pixels' change
    error: float  # the RMS of `errors`
    core: float  # the same without the worst few
    due_error: float  # against the frame that is due, which may not be the one that is shown
    is_alike: bool
    mse: float | None
    seen: Symptoms
    shown: Symptoms
    seen_change: float  # TI2
    shown_change: float
    slack: Grid | None = None  # the error that a converter's clipping of colours may have left


class Readings:
    """A batch, by frame and then by plane."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self.grids = np.zeros((MOST_READINGS, 4, *grid))
        self.probes = np.zeros((MOST_READINGS, 4, *grid), np.uint8)
        self.frames = np.zeros(MOST_READINGS, WHOLE_FRAME)
        self._no_grid, self._no_probes = np.zeros(grid), np.zeros(grid, np.uint8)

    def fill(self, batch: Sequence[ProbeReading]) -> None:
        for n, now in enumerate(batch):
            if now.errors.shape != self._no_grid.shape:
                raise ValueError(f"need {self._no_grid.shape} probes, not {now.errors.shape}")
            seen, shown, sent_fields, lost = now.seen, now.shown, now.sent_fields, now.lost_fields
            self.frames[n] = (
                now.error,
                now.core,
                now.due_error,
                math.nan if now.mse is None else now.mse,
                now.seen_change,
                now.shown_change,
                seen.motion,
                shown.motion,
                (seen.blockiness or 0.0) - (shown.blockiness or 0.0),
                lost is not None,
                now.is_alike and not (seen.lost or seen.empty),
            )
            slack = self._no_grid if now.slack is None else now.slack
            sent_fields = self._no_probes if sent_fields is None else sent_fields
            lost = self._no_probes if lost is None else lost
            grids = now.errors, now.detail, now.motion, slack
            _put(grids, (now.usable, now.sent, sent_fields, lost), n, self.grids, self.probes)


def read_probes(
    scan: ScanConversion,
    match: FrameMatch,
    received: FrameFeatures,
    usable: NDArray[np.uint8],
    texture: NDArray[np.float64],
    mse: float | None,
) -> ProbeReading:
    shown, grid = match.shown, received.plan.probe_grid
    lost = None
    if scan.by_first_field:
        lost = received.fields
    elif scan.shows_fields or match.picture != WOVEN:
        lost = shown.fields
    return ProbeReading(
        errors=match.errors.reshape(grid),
        usable=usable.reshape(grid),
        sent=shown.probes.reshape(grid),
        sent_fields=None if shown.fields is None else shown.fields.reshape(grid),
        lost_fields=None if lost is None else lost.reshape(grid),
        detail=texture[DETAIL].reshape(grid),
        motion=texture[MOTION].reshape(grid),
        error=match.error,
        core=match.core,
        due_error=match.due_error,
        is_alike=match.alike,
        mse=mse,
        seen=received.symptoms,
        shown=shown.symptoms,
        seen_change=_change(received),
        shown_change=_change(shown),
        slack=None if match.slack is None else match.slack.reshape(grid),
    )


def without_blends(reading: ProbeReading) -> ProbeReading:
    """Probes wrap round, so the mix of two that are far apart cannot be worked out."""
    is_slow = reading.motion < WRAPPING_MOTION
    return reading._replace(errors=reading.errors * is_slow, usable=reading.usable * is_slow)


def _change(features: FrameFeatures) -> float:
    """The mean of the fields, of which there are one or two."""
    return (features.motion.item(0, TI2) + features.motion.item(-1, TI2)) / 2


@lean_kernel
def _put(
    grids: tuple[Grid, ...], probes: tuple[Probes, ...], n: int, to_grids: Grid, to_probes: Probes
) -> None:
    for plane in range(len(grids)):
        grid, of_probes = grids[plane], probes[plane]
        for y in range(grid.shape[0]):
            for x in range(grid.shape[1]):
                to_grids[n, plane, y, x], to_probes[n, plane, y, x] = grid[y, x], of_probes[y, x]
