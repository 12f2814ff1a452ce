"""Which source picture a received one shows, and by how much each probe differs from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.link.align.likeness import unlikeness
from vidwatch.link.align.probe_tracker import NEAR, ProbeFit
from vidwatch.link.align.ring import FIRST_FIELD, SECOND_FIELD, WOVEN, FeatureRing
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import PROBE_UNIT

SURELY_ALIKE = 3.5  # RMS probe error
TRIMMED = 0.08  # of the probes: more than a logo covers
LEAST_BLEND = 0.08  # less is chance
HIDDEN_TILE = 20.0  # levels of slack, beyond which a tile says nothing of likeness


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
    def _seen(self) -> NDArray[np.float64]:
        """1 for each tile, or NaN if it is hidden."""
        hidden = self.tile_slack > max(HIDDEN_TILE, np.partition(self.tile_slack, 2)[2])
        return np.where(hidden, np.nan, 1.0)


@dataclass(slots=True)
class FrameMatch:
    source: FrameFeatures  # the frame that is due
    shown: FrameFeatures  # the one that the received frame is most like
    errors: NDArray[np.float64]  # of each probe against `shown`; 0 where it is not usable
    due_error: float  # their RMS against `source`
    picture: int = WOVEN  # or the field of `shown` that it is most like
    blend: float = 0.0  # the share of a neighbouring picture in it
    error: float = 0.0  # the RMS of `errors`
    core: float = 0.0  # the same without the worst few
    peak: float = 0.0  # and the largest of the rest
    unlikeness: float = 0.0  # by the tiles, to the likest frame near the due one; above 1, another
    slack: NDArray[np.float64] | None = None  # of each probe, where colours may have been clipped

    @property
    def alike(self) -> bool:
        """Whether it resembles a source frame near the due one, calibrated or not."""
        return self.unlikeness <= 1

    @property
    def fits_well(self) -> bool | None:
        """None if it is another picture."""
        return self.core <= SURELY_ALIKE if self.alike else None

    @property
    def is_near(self) -> bool:
        return abs(self.shown.number - self.source.number) <= NEAR

    def weigh(self, errors: NDArray[np.float64], usable: NDArray[np.uint8]) -> None:
        self.errors = errors
        self.error, self.core, self.peak = _sizes(errors, usable)
        if self.error <= SURELY_ALIKE:
            self.unlikeness = 0.0


def match_frame(
    ring: FeatureRing,
    received: FrameFeatures,
    due: FrameFeatures,
    fit: ProbeFit,
    visible: Visible,
    may_blend: bool,
) -> FrameMatch:
    shown = ring.get(fit.shown) or due
    pictures, errors = ring.probes[shown.number % ring.capacity], np.empty(received.probes.size)
    picture = _best_picture(received.probes, visible.probes, pictures, errors)
    match = FrameMatch(due, shown, errors, fit.due_error, picture)
    for neighbour in _neighbours(ring, shown.number, picture) if may_blend else ():
        match.blend = match.blend or _take_out_blend(errors, pictures[picture], neighbour)
    match.weigh(errors, visible.probes)
    if match.error > SURELY_ALIKE:
        near = ring.tiles(range(due.number - NEAR, due.number + NEAR + 1))
        match.unlikeness = float(np.nanmin(unlikeness(near, visible.telling(received.tiles))))
    return match


def _neighbours(ring: FeatureRing, number: int, picture: int) -> list[NDArray[np.uint8]]:
    """The pictures just before and after, in time."""
    if ring.probes.shape[1] == 1:
        places = (number - 1, WOVEN), (number + 1, WOVEN)
    elif picture == FIRST_FIELD:
        places = (number, SECOND_FIELD), (number - 1, SECOND_FIELD)
    else:
        places = (number, FIRST_FIELD), (number + (picture == SECOND_FIELD), 2 - picture // 2)
    return [ring.probes[at % ring.capacity, which] for at, which in places if ring.get(at)]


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
