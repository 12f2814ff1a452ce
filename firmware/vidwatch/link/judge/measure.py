"""Turns what the comparator has found of a frame into the judge's row."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel, portable
from vidwatch.link.align.match import FrameMatch
from vidwatch.link.align.probe_tracker import NEAR
from vidwatch.link.align.ring import Features, features_of
from vidwatch.link.align.scan import ScanTiming
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.comparison import Comparison, Context
from vidwatch.link.judge.damage import Damage
from vidwatch.link.judge.logos import ACQUITTED, OPEN, Logos
from vidwatch.link.judge.score import is_another
from vidwatch.link.stream.signature import PROBE_UNIT
from vidwatch.picture.colour import Colour
from vidwatch.picture.motion import TI2

RowRecord = Any  # with the fields of a Row, which can be set


class Trend:
    """A record of what one row needs of those before it."""

    unlike: int  # frames in a row
    after_cut: bool
    was_cut: bool
    was_damaged: bool
    usual_mse: float
    place: int = -1  # among the source's frames
    blends_until: float = -math.inf


@portable
def fill_row(
    context: Context, trend: Trend, frame: Features, found: Comparison, row: RowRecord
) -> None:
    row.number, row.seen = frame.header.number, frame.symptoms
    row.locked, row.registered, row.no_match = found.locked, found.registered, found.no_match
    row.excused, match, timing = found.excused, found.match, context.tracker.timing
    if found.excused or not match.exists:
        return
    due, shown = features_of(context.source, match.due), features_of(context.source, match.shown)
    row.sent, row.sent_fps, row.is_even = due.symptoms, timing.sent_fps, timing.is_even
    row.is_rough = timing.was_interlaced or timing.is_interlaced or not timing.is_even
    row.error, row.due_error, row.unlikeness = match.error, match.due_error, match.unlikeness
    row.mse, row.usual_mse, row.field_order = found.mse, trend.usual_mse, found.field_order
    _add_picture(context, frame, due, shown, row)

    place = match.due if timing.is_even else row.number * timing.sent // timing.per
    row.is_first_showing, trend.place = place != trend.place, place
    row.is_due, row.near_gap = match.shown == match.due, found.near_gap
    row.slip_s = 0.0 if found.near_gap else found.slip / timing.sent_fps
    is_black = shown.symptoms.empty and match.error < p.INTACT_PROBE and not row.sent.empty
    row.late_black = is_black and abs(match.shown - match.due) <= NEAR
    _add_cuts(timing, trend, frame, due, row)


@portable
def has_lately_blended(timing: ScanTiming, trend: Trend, number: int, match: FrameMatch) -> bool:
    if match.blend and not timing.is_even:
        trend.blends_until = number + p.BLENDING_S * timing.fps
    return number < trend.blends_until


@portable
def add_damage(
    timing: ScanTiming, trend: Trend, found: Damage, logos: Logos, row: RowRecord
) -> None:
    row.damage, row.damaged_share, row.detail = found.odds, found.share, found.detail
    row.may_be_logo, row.retracts = logos.trial == OPEN, logos.trial == ACQUITTED
    trend.was_damaged = found.odds > p.DOUBTFUL_ODDS and row.intact > p.MOSTLY_WRONG
    if logos.has_logo:
        row.has_logo, row.mse = True, math.nan
    if abs(row.mse) > 0 and found.odds < 0 and row.seen.blank < p.DARK and not row.seen.blocky:
        step = 1 / timing.fps if trend.usual_mse else 1.0
        trend.usual_mse += step * (max(row.mse, 0.1) - trend.usual_mse)


@portable
def settle(row: RowRecord) -> None:
    if not row.is_even and row.shown_tile > p.TILE_DIFFERENCE:
        row.mse = math.nan  # the probes cannot tell which flat frame is shown


@portable
def _add_picture(
    context: Context, frame: Features, due: Features, shown: Features, row: RowRecord
) -> None:
    sight = context.sight
    row.partial = sight.is_partial
    row.blanker = max(0.0, row.seen.blank - sight.bars) / (1 - sight.bars) - row.sent.blank
    row.intact, row.ink = _probe_figures(context.errors, frame.probes, due.probes, sight.usable)
    tiles = _tile_figures(frame.tiles, due.tiles, shown.tiles, sight.tile_slack)
    row.due_tile, row.shown_tile, row.mean_tile, row.contrast = tiles
    if frame.header.has_colour and shown.header.has_colour:
        colours = _colour_figures(frame.colour, shown.colour, sight.tile_slack)
        row.colour_error, row.swapped_error, row.sent_saturation, row.seen_saturation = colours


@portable
def _add_cuts(
    timing: ScanTiming, trend: Trend, frame: Features, due: Features, row: RowRecord
) -> None:
    change = frame.motion[:, TI2].max()  # of either field; NaN after a gap
    row.is_exact = change == 0
    if is_another(row):
        if not trend.unlike:
            # A cut that was sent explains one here, if some of its picture has arrived.
            is_sent = due.motion[:, TI2].max() > 2 * p.CUT and row.intact > p.SOME_INTACT
            is_cut = not (change < p.CUT or trend.was_damaged)
            trend.after_cut = (is_cut or trend.was_cut) and not is_sent
        trend.unlike += 1
        row.unlike_s, row.after_cut = trend.unlike / timing.fps, trend.after_cut
    else:
        trend.unlike = 0
    # The first field of a frame may still be the old picture's.
    trend.was_cut = change >= p.CUT and timing.was_interlaced and row.error > p.INTACT_PROBE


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
