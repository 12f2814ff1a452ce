"""How well one row fits each fault: 1 if plainly, -1 if plainly not, and 0 if it cannot show.

No function here has any state. Where two faults would both fit, the more specific scores higher.
The batch's kernel runs them on a row's record, and a replay on the row itself.
"""

from vidwatch.kernels.compile import portable
from vidwatch.kernels.records import is_known, or_zero
from vidwatch.link.align.probe_tracker import GOOD_FIT
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.row import Row
from vidwatch.link.stream.psnr import psnr_db
from vidwatch.picture.analyser import Symptoms

STATES = tuple(p.ENTER_S)
UNMATCHED = tuple(1.0 if state is p.MISMATCH else -1.0 for state in STATES)
ALMOST = 0.95  # of the score of a fault that takes precedence, so that a lasting one takes over


@portable
def score(row: Row, sent: Symptoms, blocky_percent: float) -> tuple[float, ...]:
    """In the order of STATES."""
    loss, mismatch = _loss(row, sent), _mismatch(row)
    if loss > 0:
        # The wrong programme may fade to black, and is still one fault.
        return loss, -1.0, ALMOST * loss, -1.0, -1.0, -1.0, -1.0
    freeze = _freeze(row, sent)
    if is_repeat(row) and (freeze > 0 or mismatch > 0):
        # Bars stand still too. Whichever began first keeps its lead.
        return loss, max(freeze, mismatch), mismatch, 0.0, 0.0, 0.0, 0.0
    corruption = _corruption(row)
    if mismatch > 0:
        # A lost reference frame can wreck the whole picture, but it grows out of the one before.
        has_grown = row.registered and not row.after_cut and row.unlike_s < p.SMEAR_S
        is_mostly_there = row.registered and row.intact - row.seen.blank > p.MOSTLY_WRONG
        is_wreck = has_grown or is_mostly_there or row.seen.damaged
        return (
            loss,
            freeze,
            ALMOST * mismatch if is_wreck else mismatch,
            0.0,
            0.0,
            0.0,
            mismatch if is_wreck else 0.5 * mismatch,
        )
    colour, blocky = _colour(row, sent), _blocky(row, sent, blocky_percent)
    if corruption > 0 and max(colour, blocky, row.field_order) > 0.5:
        # Lost packets can bring false colour and edges, but seldom to the whole picture.
        is_mosaic = or_zero(row.seen.blockiness) > p.MOSAIC * blocky_percent
        is_wrecked = row.error > p.INTACT_PROBE and not is_mosaic
        if colour == 1 or not (is_wrecked or 0 < row.damaged_share <= p.WIDE_SHARE):
            corruption = min(corruption, 0.5)
        else:
            colour, blocky = min(colour, 0.5 * corruption), min(blocky, 0.5 * corruption)
    return loss, freeze, mismatch, colour, row.field_order, blocky, corruption


@portable
def is_repeat(row: Row) -> bool:
    """Whether the received picture stands still, but for what a codec does to it."""
    seen, sent = row.seen, row.sent
    is_left_behind = seen.motion < p.CODING_MOTION and sent is not None and has_moved(row, sent)
    return not seen.empty and (seen.still or is_left_behind)


@portable
def has_drifted(row: Row) -> bool:
    """Whether the probes show that the due frame has left the received picture behind."""
    return row.registered and row.due_error > p.DRIFT_RATIO * row.error + p.DRIFT


@portable
def has_moved(row: Row, sent: Symptoms) -> bool:
    """Whether the source has plainly moved, in the part of it that arrives."""
    is_plain = sent.motion > p.PLAIN_MOTION + 2 * row.seen.motion
    return has_drifted(row) or (is_plain and (not row.partial or row.due_tile > p.TILE_DIFFERENCE))


@portable
def _freeze(row: Row, sent: Symptoms) -> float:
    if is_repeat(row):
        return 1.0 if has_moved(row, sent) else 0.0
    return 0.0 if row.seen.motion < p.CODING_MOTION and not row.is_due else -1.0


@portable
def _loss(row: Row, sent: Symptoms) -> float:
    seen, is_blanker = row.seen, row.blanker >= p.MORE_BLANK
    # While the source is blank too, nothing shows whether the link is back.
    hidden = -p.HIDDEN if seen.empty or seen.lost or sent.blank > p.MOSTLY_BLANK else -1.0
    if not (seen.empty or seen.lost or is_blanker):
        return hidden
    differs = row.due_tile > p.TILE_DIFFERENCE
    if not row.registered:
        # The delay may be a frame out at a cut to black, so it takes a few such frames.
        is_blank = seen.empty or (seen.lost and not sent.lost)
        is_lost = is_blank and is_blanker and row.contrast > 2 * p.TILE_DIFFERENCE
        return 1.0 if is_lost or (seen.empty and row.due_tile > p.RELEVELLED_DIFFERENCE) else hidden
    if seen.empty:
        is_lost = (differs or (not sent.empty and row.ink > p.INK)) and not row.late_black
    elif seen.still and row.error < p.INTACT_PROBE:
        is_lost = False  # a frozen picture may be blanker than a source that has moved on
    elif seen.lost:
        is_partly_gone = row.error > p.INTACT_PROBE and row.intact > p.INTACT_SHARE
        is_lost = differs and (is_blanker or (is_partly_gone and not (sent.lost or seen.still)))
    else:
        # A slate is mostly flat too, but none of it is the source's picture.
        is_lost = row.shown_tile > 2 * p.TILE_DIFFERENCE and row.intact > p.INTACT_SHARE
        # The ends can differ on what is flat, so the probes must bear out that so much has gone.
        is_lost = is_lost and 1 - row.intact > row.blanker / 2
    return 1.0 if is_lost else -p.HIDDEN if differs else hidden


@portable
def is_another(row: Row) -> bool:
    """Whether the picture is not the one that was sent, nor any other in the delay range."""
    if not row.registered:
        return row.unlikeness > 1 or (row.no_match and row.error > GOOD_FIT)
    if row.error <= GOOD_FIT:
        return row.unlikeness > 1 and row.mean_tile > 2 * p.OTHER_TILES
    if row.intact > p.MOSTLY_WRONG:
        return row.unlikeness > 1 and row.mean_tile > 4 * p.OTHER_TILES and row.seen.blank > 0.3
    return row.unlikeness > 1 or (row.error > p.SCRAMBLED and row.mean_tile > p.OTHER_TILES)


@portable
def _mismatch(row: Row) -> float:
    if is_another(row):
        return 1.0
    if row.seen.blank > p.DARK:
        return -0.1
    return 0.0 if row.registered and row.error > GOOD_FIT else -1.0


@portable
def _corruption(row: Row) -> float:
    if not is_known(row.damage):
        return 1.0 if row.seen.damaged else -0.1
    # A stream's own word on its errors needs only a little support from the picture.
    # A sound frame scores a little over -1, so that one wrecked frame before it is still heard.
    return max(-ALMOST, min(1.0, row.damage / p.DAMAGE_SCALE + row.seen.damaged))


@portable
def _colour(row: Row, sent: Symptoms) -> float:
    error, saturation = row.colour_error, row.sent_saturation
    if not is_known(error):
        return 1.0 if row.seen.discoloured and not sent.discoloured else -1.0
    is_lost = saturation > p.SATURATED and row.seen_saturation < p.LOST_SHARE * saturation
    is_swapped = error > p.SATURATED and row.swapped_error < p.LOST_SHARE * error
    if is_lost or is_swapped or (row.seen.discoloured and not sent.discoloured):
        return 1.0
    if error > p.CAST + p.CAST_SHARE * saturation:
        return ALMOST
    # A picture with little colour, or with Cb much like Cr, cannot show that it is back.
    is_told = (
        error < p.SAME_COLOUR + 0.25 * saturation
        and min(saturation, row.swapped_error) > p.SATURATED
    )
    return -1.0 if is_told else -0.02


@portable
def _blocky(row: Row, sent: Symptoms, limit: float) -> float:
    seen = row.seen
    if not is_known(seen.blockiness):
        return 0.0
    if not seen.blocky:
        return -1.0
    mse = or_zero(row.mse)
    is_sudden = mse > p.SUDDEN * row.usual_mse > 0
    is_poor = psnr_db(mse) < (p.GOOD_PSNR_DB if is_sudden else p.ORDINARY_PSNR_DB)
    if not is_known(sent.blockiness):  # the sender has shed it, so only the error can tell
        return 1.0 if is_poor and seen.blockiness > limit else 0.0 if is_poor else -1.0
    more = seen.blockiness - sent.blockiness
    if more > limit * (p.POOR_BLOCKS if is_poor and not sent.blocky else p.PLAIN_BLOCKS):
        return 1.0
    # The frames after an I-frame carry its edges off the grid, where they are just as visible.
    return 0.01 if (is_poor or not is_known(row.mse)) and not sent.blocky else -1.0
