"""Allows for a link that clips luma to the legal range, as a legaliser or a trip through RGB does.

Where the received picture lies at black or at peak white, the source may have gone beyond. No
display shows the difference, so it is no error. But the allowance would hide damage there, so it is
made only on a link that has lately been seen to clip.
"""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.frames import TILE_STEP
from vidwatch.link.stream.signature import AT_BLACK, AT_WHITE, PROBE_UNIT
from vidwatch.picture.colour import TILE_COLUMNS, TILE_ROWS

Values = NDArray[np.float64]

FOOTROOM, HEADROOM = 16.0, 20.0  # levels below black and above white
ROUNDING = TILE_STEP / 2
DEVIATIONS = 2.5  # a probe adds its cells with random signs, so its error scatters about 0
SAME_TILE, MOST_OTHERS = 6.0, 2  # levels, and the tiles that a logo may lie across
WHOLLY, TELLING = 0.9, 2.0  # of a patch at a limit; and levels of error, which coding never leaves
KEPT = 5  # probe units of error, so that the noise model has coding's own to learn from
LEAST_POWER = 0.2  # of the probes' errors; with less taken out, the PSNR is hardly touched
SURE_S, MEMORY_S = 0.4, 600.0  # of evidence in a row, and for how long it then holds
NO_PSNR = "PSNR is not measured while the link clips levels that are outside the legal range"


class Unclipper:
    def __init__(self, grid: tuple[int, int], fps: float) -> None:
        self.no_psnr = ""  # why the latest frame has none
        down, across = _overlap(TILE_ROWS, grid[0]), _overlap(TILE_COLUMNS, grid[1])
        self._overlap = np.kron(down, across).astype(np.float64)
        self._fps, self._seen_for, self._known_until = fps, 0, -1.0

    def undo(self, received: FrameFeatures, due: FrameFeatures | None, texture: Values) -> None:
        """Move the received tiles and probes towards the source's, as far as clipping explains."""
        self.no_psnr = ""
        if due is None:
            return
        if not received.probes.shape == due.probes.shape == self._overlap.shape[1:]:
            raise ValueError("the two ends have different probes")
        is_lost = received.symptoms.empty and due.tiles.max() > FOOTROOM + TILE_STEP
        if is_lost or due.plan.format.full_range:
            return
        ends = received.tiles, due.tiles, received.probes, due.probes
        is_known = received.number < self._known_until
        is_seen, power = _undo(texture, self._overlap, is_known, *ends)
        self._seen_for = self._seen_for + 1 if is_seen else 0
        if self._seen_for > SURE_S * self._fps:
            self._known_until = received.number + MEMORY_S * self._fps
        self.no_psnr = NO_PSNR if power > LEAST_POWER else ""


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
