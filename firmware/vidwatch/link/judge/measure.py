"""Turns what the comparator has found of a frame into the judge's row."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.link.align.match import FrameMatch, Visible
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.judge.damage import Damage, DamageMeter
from vidwatch.link.judge.logos import Trial
from vidwatch.link.judge.reading import ProbeReading, read_probes, without_blends
from vidwatch.link.judge.row import Row
from vidwatch.link.judge.score import is_another
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import PROBE_UNIT
from vidwatch.picture.colour import Colour
from vidwatch.picture.motion import TI2


class RowMaker:
    def __init__(self, scan: ScanConversion, grid: tuple[int, int]) -> None:
        self.damage = DamageMeter(grid, scan)
        self._scan, self._fps = scan, scan.received.fps
        self._unlike = 0  # frames in a row
        self._after_cut = self._was_cut = self._was_damaged = False
        self._usual_mse, self._place = 0.0, -1
        self._blends_until = -math.inf
        self._is_rough = scan.sent.interlaced or scan.received.interlaced or not scan.is_even

    def rows(self, batch: Sequence[Comparison]) -> Iterator[Row]:
        readings = [self._reading(frame) for frame in batch]
        damage = self.damage.measure([each for each in readings if each])
        for frame, reading in zip(batch, readings, strict=True):
            yield self._row(frame, next(damage) if reading else None)

    def _reading(self, frame: Comparison) -> ProbeReading | None:
        match, received, visible = frame.match, frame.received, frame.visible
        if not (frame.registered and match and received and visible) or frame.texture is None:
            return None
        reading = read_probes(self._scan, match, received, visible.probes, frame.texture, frame.mse)
        if match.blend and not self._scan.is_even:
            self._blends_until = frame.number + p.BLENDING_S * self._fps
        return without_blends(reading) if frame.number < self._blends_until else reading

    def _row(self, frame: Comparison, found: Damage | None) -> Row:
        match, received, visible, seen = frame.match, frame.received, frame.visible, frame.symptoms
        known = (
            frame.locked,
            frame.registered,
            frame.no_match,
            frame.excused,
            frame.retracts,
            frame.dead_air,
        )
        if match is None or received is None or visible is None:
            return Row(frame.number, seen, None, *known)
        due, sent = match.source, match.source.symptoms
        intact, ink = _probe_figures(match.errors, received.probes, due.probes, visible.probes)
        tiles = _tile_figures(received.tiles, due.tiles, match.shown.tiles, visible.tile_slack)
        place = due.number if self._scan.is_even else math.floor(frame.number * self._scan.rate)
        change = float(max(received.motion[0, TI2], received.motion[-1, TI2]))  # of either field
        row = Row(
            frame.number,
            seen,
            sent,
            *known,
            visible.is_partial,
            self._is_rough,
            place != self._place,
            match.error,
            match.due_error,
            intact,
            ink,
            match.unlikeness,
            *tiles,
            blanker=max(0.0, seen.blank - visible.bars) / (1 - visible.bars) - sent.blank,
            sent_fps=self._scan.sent.fps,
            is_exact=change == 0,
            is_due=match.shown is due,
            late_black=match.is_near
            and match.shown.symptoms.empty
            and match.error < p.INTACT_PROBE
            and not sent.empty,
            slip_s=0.0 if frame.near_gap else frame.slip / self._scan.sent.fps,
            near_gap=frame.near_gap,
            field_order=frame.field_order,
            mse=frame.mse,
            usual_mse=self._usual_mse,
            is_even=self._scan.is_even,
        )
        self._place = place
        more = self._colour(received, match, visible)
        if is_another(row):
            if not self._unlike:
                # A cut that was sent explains one here, if some of its picture has arrived.
                is_sent = due.motion[:, TI2].max() > 2 * p.CUT and intact > p.SOME_INTACT
                is_cut = not (change < p.CUT or self._was_damaged)
                self._after_cut = (is_cut or self._was_cut) and not is_sent
            self._unlike += 1
            more |= {"unlike_s": self._unlike / self._fps, "after_cut": self._after_cut}
        else:
            self._unlike = 0
        # The first field of a frame may still be the old picture's.
        self._was_cut = (
            change >= p.CUT and received.plan.format.interlaced and row.error > p.INTACT_PROBE
        )
        if found:
            more |= {"damage": found.odds, "damaged_share": found.share, "where": found.where}
            self._was_damaged = found.odds > p.DOUBTFUL_ODDS and intact > p.MOSTLY_WRONG
            more |= {"detail": found.detail, "may_be_logo": found.trial is Trial.OPEN}
            more["retracts"] = frame.retracts or found.trial is Trial.ACQUITTED
            more |= {"has_logo": True, "mse": None} if found.has_logo else {}
            if (
                frame.mse
                and found.odds < 0
                and seen.blank < p.DARK
                and not (seen.blocky or found.has_logo)
            ):
                step = 1 / self._fps if self._usual_mse else 1
                self._usual_mse += step * (max(frame.mse, 0.1) - self._usual_mse)
        return row._replace(**more)  # type: ignore[arg-type]

    def _colour(
        self, received: FrameFeatures, match: FrameMatch, visible: Visible
    ) -> dict[str, object]:
        if received.colour is None or match.shown.colour is None:
            return {}
        names = "colour_error", "swapped_error", "sent_saturation", "seen_saturation"
        return dict(
            zip(
                names,
                _colour_figures(received.colour, match.shown.colour, visible.tile_slack),
                strict=True,
            )
        )


@lean_kernel
def _probe_figures(
    errors: NDArray[np.float64],
    seen: NDArray[np.uint8],
    due: NDArray[np.uint8],
    usable: NDArray[np.uint8],
) -> tuple[float, float]:
    intact = used = ink = 0
    for n in range(errors.size):
        if usable[n]:
            used, intact = used + 1, intact + int(abs(errors[n]) < p.INTACT_PROBE)
            ink = max(ink, int(abs(np.int64(np.int8(seen[n] - due[n])))))
    return intact / max(1, used), PROBE_UNIT * ink


@kernel
def _tile_figures(
    seen: NDArray[np.float64],
    due: NDArray[np.float64],
    shown: NDArray[np.float64],
    slack: NDArray[np.float64],
) -> tuple[float, float, float, float]:
    from_due = from_shown = total = 0.0
    for n in range(seen.size):
        error = max(0.0, abs(seen[n] - shown[n]) - slack[n])
        from_due, from_shown = (
            max(from_due, abs(seen[n] - due[n]) - slack[n]),
            max(from_shown, error),
        )
        total += error
    telling = max(3, int(np.count_nonzero(slack < p.COMPARED_SLACK)))
    return from_due, from_shown, total / telling, due.max() - due.min()


@kernel
def _colour_figures(
    seen: Colour, sent: Colour, slack: NDArray[np.float64]
) -> tuple[float, float, float, float]:
    """The worst two tiles are left out of the error, as a logo may lie across them."""
    limit = max(p.COMPARED_SLACK, np.sort(slack)[3])
    error = swapped = ours = theirs = worst = next_worst = 0.0
    count = 0
    for n in range(slack.size):
        if slack[n] <= limit:
            power = (seen[0, n] - sent[0, n]) ** 2 + (seen[1, n] - sent[1, n]) ** 2
            worst, next_worst = max(worst, power), max(next_worst, min(worst, power))
            error, count = error + power, count + 1
            swapped += (seen[1, n] - sent[0, n]) ** 2 + (seen[0, n] - sent[1, n]) ** 2
            ours, theirs = (
                ours + sent[0, n] ** 2 + sent[1, n] ** 2,
                theirs + seen[0, n] ** 2 + seen[1, n] ** 2,
            )
    error = (error - worst - next_worst) / (count - 2) if count > 6 else error / count
    return (
        math.sqrt(max(0.0, error)),
        math.sqrt(swapped / count),
        math.sqrt(ours / count),
        math.sqrt(theirs / count),
    )
