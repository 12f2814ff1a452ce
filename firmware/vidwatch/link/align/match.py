"""Which source picture a received one shows, and by how much each probe differs from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel, portable
from vidwatch.link.align.likeness import distances
from vidwatch.link.align.probe_tracker import NEAR
from vidwatch.link.align.ring import (
    FIRST_FIELD,
    SECOND_FIELD,
    WOVEN,
    Features,
    Probes,
    Ring,
    Values,
    holds,
    pictures_of,
)
from vidwatch.link.stream.signature import PROBE_UNIT

SURELY_ALIKE = 3.5  # RMS probe error
TRIMMED = 0.08  # of the probes: more than a logo covers
LEAST_BLEND = 0.08  # less is chance
HIDDEN_TILE = 20.0  # levels of slack, beyond which a tile says nothing of likeness


class Sight(NamedTuple):
    """A `Visible`, for kernels."""

    usable: Probes
    tile_slack: Values
    telling: Values
    bars: float
    is_partial: bool


@dataclass(frozen=True)
class Visible:
    """What masks and a cut-off picture leave to be compared. Each correction has its own."""

    probes: NDArray[np.uint8]  # 255 or 0
    tile_slack: NDArray[np.float64]  # levels by which the rest may move each tile's mean
    bars: float = 0.0  # the share of the received picture that the source does not fill
    is_partial: bool = False  # some tile has slack

    def telling(self, tiles: NDArray[np.float64]) -> NDArray[np.float64]:
        return tiles * self._seen

    @cached_property
    def sight(self) -> tuple[Any, ...]:
        return self.probes, self.tile_slack, self._seen, float(self.bars), self.is_partial

    @cached_property
    def _seen(self) -> NDArray[np.float64]:
        """1 for each tile, or NaN if it is hidden."""
        hidden = self.tile_slack > max(HIDDEN_TILE, np.partition(self.tile_slack, 2)[2])
        return np.where(hidden, np.nan, 1.0)


class FrameMatch:
    """A record."""

    exists: bool  # there is a source frame to compare
    due: int  # that frame
    shown: int  # the one that the received frame is most like
    picture: int  # WOVEN, or the field of `shown` that it is most like
    blend: float  # the share of a neighbouring picture in it
    due_error: float  # the RMS error of the probes against `due`
    error: float  # and against `shown`
    core: float  # the same without the worst few
    peak: float  # and the largest of the rest
    unlikeness: float  # by the tiles, to the likest frame near the due one; above 1, another


@portable
def is_alike(match: FrameMatch) -> bool:
    """Whether it resembles a source frame near the due one, calibrated or not."""
    return match.unlikeness <= 1


@portable
def fits_well(match: FrameMatch) -> bool:
    return is_alike(match) and match.core <= SURELY_ALIKE


@portable
def weigh_errors(match: FrameMatch, errors: Values, usable: Probes) -> None:
    match.error, match.core, match.peak = _sizes(errors, usable)
    if match.error <= SURELY_ALIKE:
        match.unlikeness = 0.0


@portable
def match_frame(
    source: Ring, frame: Features, sight: Sight, may_blend: bool, match: FrameMatch, errors: Values
) -> None:
    """Fill `errors`, and the rest of a match whose two source frames have been chosen."""
    pictures = pictures_of(source, match.shown)
    match.picture = _best_picture(frame.probes, sight.usable, pictures, errors)
    for number, picture in _neighbours(match.shown, match.picture, len(pictures) > 1):
        if may_blend and not match.blend and holds(source, number):
            neighbour = pictures_of(source, number)[picture]
            match.blend = _take_out_blend(errors, pictures[match.picture], neighbour)
    weigh_errors(match, errors, sight.usable)
    if match.error > SURELY_ALIKE:
        match.unlikeness = _least_unlikeness(source, match.due, frame.tiles, sight.telling)


@portable
def _neighbours(
    number: int, picture: int, has_fields: bool
) -> tuple[tuple[int, int], tuple[int, int]]:
    """The pictures just before and after, in time."""
    if not has_fields:
        return (number - 1, WOVEN), (number + 1, WOVEN)
    if picture == FIRST_FIELD:
        return (number, SECOND_FIELD), (number - 1, SECOND_FIELD)
    return (number, FIRST_FIELD), (number + (picture == SECOND_FIELD), 2 - picture // 2)


@portable
def _least_unlikeness(source: Ring, due: int, tiles: Values, telling: Values) -> float:
    seen, sent, count, least = np.empty(tiles.size), np.empty((1, tiles.size)), 0, np.inf
    for number in range(due - NEAR, due + NEAR + 1):
        if holds(source, number):
            count = 0
            for tile in range(tiles.size):
                seen[count] = tiles[tile]
                sent[0, count] = source.tiles[number % source.numbers.size, tile]
                count += not np.isnan(telling[tile])
            least = min(least, distances(sent[:, :count], seen[:count])[0])
    return least


@lean_kernel
def _best_picture(
    probes: NDArray[np.uint8],
    usable: NDArray[np.uint8],
    pictures: NDArray[np.uint8],
    errors: NDArray[np.float64],
) -> int:
    """Probes wrap round, so a huge error reads as a random large one."""
    best, least = 0, np.inf
    for picture in range(pictures.shape[0]):
        power = 0
        for n in range(probes.size):
            error = np.int8(np.uint8(probes[n] - pictures[picture, n]) & usable[n])
            power += int(abs(np.int64(error)))
        if power < least:
            best, least = picture, power
    for n in range(probes.size):
        errors[n] = PROBE_UNIT * np.int8(np.uint8(probes[n] - pictures[best, n]) & usable[n])
    return best


@lean_kernel
def _take_out_blend(
    errors: NDArray[np.float64], shown: NDArray[np.uint8], neighbour: NDArray[np.uint8]
) -> float:
    """The neighbour's share, if the picture is a mix of the two."""
    shared = power = 0.0
    for n in range(errors.size):
        if errors[n]:
            step = PROBE_UNIT * np.int8(neighbour[n] - shown[n])
            shared, power = shared + step * errors[n], power + step * step
    share = min(shared / (power + errors.size), 0.6)
    if share < LEAST_BLEND:
        return 0.0
    for n in range(errors.size):
        if errors[n]:
            errors[n] -= share * PROBE_UNIT * np.int8(neighbour[n] - shown[n])
    return share


@kernel
def _sizes(errors: NDArray[np.float64], usable: NDArray[np.uint8]) -> tuple[float, float, float]:
    """By a histogram, as sorting would take many times longer."""
    counts, powers, used = np.zeros(65, np.int32), np.zeros(65), 0
    for n in range(errors.size):
        if usable[n]:
            size = min(64, int(abs(errors[n]) * 4))
            counts[size] += 1
            powers[size] += errors[n] * errors[n]
            used += 1
    kept, core, size = 0, 0.0, 0
    while size < 65 and kept < (1 - TRIMMED) * used:
        kept, core, size = kept + counts[size], core + powers[size], size + 1
    return np.sqrt(powers.sum() / max(1, used)), np.sqrt(core / max(1, kept)), size / 4
