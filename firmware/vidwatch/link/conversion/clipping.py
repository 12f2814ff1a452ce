"""Allows for a link that clips luma to the legal range, as a legaliser or a trip through RGB does.

Where the received picture lies at black or at peak white, the source may have gone beyond. No
display shows the difference, so it is no error. But the allowance would hide damage there, so it is
made only on a link that has lately been seen to clip.
"""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, portable
from vidwatch.kernels.records import Records
from vidwatch.link.align.ring import Features, Values
from vidwatch.link.align.scan import ScanTiming
from vidwatch.link.stream.frames import TILE_STEP
from vidwatch.link.stream.signature import AT_BLACK, AT_WHITE, PROBE_UNIT
from vidwatch.picture.colour import TILE_COLUMNS, TILE_ROWS

FOOTROOM, HEADROOM = 16.0, 20.0  # levels below black and above white
ROUNDING = TILE_STEP / 2
DEVIATIONS = 2.5  # a probe adds its cells with random signs, so its error scatters about 0
SAME_TILE, MOST_OTHERS = 6.0, 2  # levels, and the tiles that a logo may lie across
WHOLLY, TELLING = 0.9, 2.0  # of a patch at a limit; and levels of error, which coding never leaves
KEPT = 5  # probe units of error, so that the noise model has coding's own to learn from
LEAST_POWER = 0.2  # of the probes' errors; with less taken out, the PSNR is hardly touched
SURE_S, MEMORY_S = 0.4, 600.0  # of evidence in a row, and for how long it then holds
NO_PSNR = "PSNR is not measured while the link clips levels that are outside the legal range"


class Clipping:
    """A record."""

    spoils_psnr: bool  # of the latest frame
    seen_for: int  # frames in a row
    known_until: float = -1.0


class Unclipper:
    def __init__(self, grid: tuple[int, int]) -> None:
        down, across = _overlap(TILE_ROWS, grid[0]), _overlap(TILE_COLUMNS, grid[1])
        self._clipping = Records(Clipping)
        self.arrays = self._clipping.array, np.kron(down, across).astype(np.float64)

    @property
    def no_psnr(self) -> str:
        """Why the latest frame has none."""
        return NO_PSNR if self._clipping.first.spoils_psnr else ""


@portable
def unclip(
    clipping: Clipping,
    overlap: Values,
    timing: ScanTiming,
    received: Features,
    due: Features,
    texture: Values,
) -> None:
    """Move the received tiles and probes towards the source's, as far as clipping explains."""
    is_lost = received.symptoms.empty and due.tiles.max() > FOOTROOM + TILE_STEP
    if is_lost or timing.was_full_range:
        return
    ends, number = (received.tiles, due.tiles, received.probes, due.probes), received.header.number
    is_seen, power = _undo(texture, overlap, number < clipping.known_until, *ends)
    clipping.seen_for = clipping.seen_for + 1 if is_seen else 0
    if clipping.seen_for > SURE_S * timing.fps:
        clipping.known_until = number + MEMORY_S * timing.fps
    clipping.spoils_psnr = power > LEAST_POWER


def _overlap(tiles: int, patches: int) -> Values:
    """The share of each tile that each patch covers, along one side."""
    tile, patch = np.arange(tiles)[:, None] / tiles, np.arange(patches) / patches
    common = np.minimum(tile + 1 / tiles, patch + 1 / patches) - np.maximum(tile, patch)
    return np.asarray(tiles * common.clip(0))


@kernel
def _undo(
    texture: Values,
    overlap: Values,
    is_known: bool,
    tiles: Values,
    due_tiles: Values,
    probes: NDArray[np.uint8],
    due_probes: NDArray[np.uint8],
) -> tuple[bool, float]:
    """Whether this frame shows clipping, and the mean power taken from the probes' errors."""
    is_seen, others, restored = False, 0, np.empty(tiles.size)
    for tile in range(tiles.size):
        gap = restored[tile] = tiles[tile] - due_tiles[tile]
        if abs(gap) > ROUNDING + 0.5:
            at_limit, share = texture[AT_BLACK if gap > 0 else AT_WHITE], 0.0
            for n in range(probes.size):
                share += overlap[tile, n] * at_limit[n]
                is_wrong = abs(PROBE_UNIT * np.int8(probes[n] - due_probes[n])) > TELLING
                is_seen |= bool(is_wrong and overlap[tile, n] > 0 and at_limit[n] > WHOLLY)
            restored[tile] -= min(max(gap, -HEADROOM * share), FOOTROOM * share)
        others += abs(restored[tile]) > SAME_TILE
    if others > MOST_OTHERS or not (is_seen or is_known):
        return False, 0.0
    tiles[:], power = due_tiles + restored, 0.0
    for n in range(probes.size):
        beyond = np.sqrt(FOOTROOM**2 * texture[AT_BLACK, n] + HEADROOM**2 * texture[AT_WHITE, n])
        error = round(float(np.int8(probes[n] - due_probes[n])))
        left = max(min(abs(error), KEPT), abs(error) - int(DEVIATIONS * beyond / PROBE_UNIT))
        probes[n] = (due_probes[n] + int(np.sign(error)) * left) & 0xFF
        power += PROBE_UNIT**2 * (error * error - left * left)
    return is_seen, power / probes.size
