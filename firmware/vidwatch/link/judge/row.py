"""One row of numbers a frame: all that a link's judge decides from."""

from math import isnan
from typing import Any, NamedTuple

from vidwatch.events import Origin
from vidwatch.picture.analyser import Symptoms


class Row(NamedTuple):
    """Levels are luma on the 8-bit scale. A figure that was not measured keeps its default."""

    number: int
    seen: Symptoms
    sent: Symptoms | None = None  # of the source frame that is due; None if there is none
    locked: bool = False  # else that frame is only a guess, as between two stills
    registered: bool = False  # both ends sample the same pixels, so the probes can be believed
    no_match: bool = False  # there is no lock, and no source frame resembles this one
    excused: bool = False  # it cannot be compared, through no fault of the link
    retracts: bool = False  # and nor could the few before it
    dead_air: Origin = Origin.UNKNOWN  # whose it would be, with no source frame
    partial: bool = False  # masks or a cut-off picture hide a part of the source
    is_rough: bool = False  # the link shows single fields or blends, which only the probes follow
    is_first_showing: bool = True  # of the due frame, on a link that raises the frame rate
    # The probes: their RMS error against the source frame that fits best, and against the due one.
    error: float = 0.0
    due_error: float = 0.0
    intact: float = 1.0  # the share of them that agree
    ink: float = 0.0  # the largest error against the due frame
    # The tiles.
    unlikeness: float = 0.0  # above 1, another picture
    due_tile: float = 0.0  # the largest error of one against the due frame
    shown_tile: float = 0.0  # and against the one that fits best
    mean_tile: float = 0.0
    contrast: float = 0.0  # among the source's
    blanker: float = 0.0  # the share of the picture that is flat, less the source's
    # Time.
    sent_fps: float = 0.0
    is_exact: bool = False  # a repeat of the frame before, pixel for pixel
    is_due: bool = True  # it shows the due frame
    late_black: bool = False  # it shows a blank source frame near the due one
    unlike_s: float = 0.0  # for how long the picture has been another
    after_cut: bool = False  # and whether that began with a cut
    slip_s: float = 0.0  # by how much the delay has just grown
    near_gap: bool = False  # one end's capture has lately missed frames
    field_order: float = 0.0  # 1 if plainly wrong, -1 if plainly right
    # Damage and quality.
    damage: float | None = None  # the log odds of it
    damaged_share: float = 0.0  # of the probes
    where: str = ""
    has_logo: bool = False  # something steady that may be one, and is not masked yet
    mse: float | None = None
    usual_mse: float = 0.0  # of the last second or so
    is_even: bool = True  # every frame falls on a source picture, so a limit on PSNR is fair
    vqm: float | None = None
    vqm_cause: str = ""
    vqm_from: int = 0  # the earliest frame that counts in it
    # Colour, as RMS over the tiles. None if the source does not send its own.
    colour_error: float | None = None
    swapped_error: float = 0.0  # with Cb and Cr exchanged
    sent_saturation: float = 0.0
    seen_saturation: float = 0.0
    detail: float = 0.0  # the received picture's mean variance within 8x8 pixels
    may_be_logo: bool = False  # its damage may be a logo that has just come


_PLACES = {name: at for at, name in enumerate(Row._fields)}
_OPTIONAL = [_PLACES[name] for name in ("damage", "mse", "vqm", "colour_error")]


def row_from(record: tuple[Any, ...], **more: object) -> Row:
    """From the values of its record, and what is to replace some of them."""
    values = list(record)
    for at in _OPTIONAL:
        if values[at] != values[at]:
            values[at] = None
    for name, value in more.items():
        values[_PLACES[name]] = value
    return Row._make(values)


def symptoms_from(record: tuple[Any, ...]) -> Symptoms:
    motion, still, blank, lost, blockiness, *rest = record
    return Symptoms(motion, still, blank, lost, None if isnan(blockiness) else blockiness, *rest)
