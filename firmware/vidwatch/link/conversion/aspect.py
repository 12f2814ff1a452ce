"""The standard changes of aspect, and which of them a picture has been through.

Each is tried by taking the source's cells from where that conversion would have put them. The
probes of the right one fit a source frame, and those of the others fit nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import VideoFormat
from vidwatch.kernels.compile import kernel
from vidwatch.link.align.probe_tracker import GOOD_FIT
from vidwatch.link.calibration.correction import Axis, Correction
from vidwatch.link.stream.frames import QUANTISER_POWER
from vidwatch.link.stream.signature import Signer
from vidwatch.picture.cells import CELL, CELL_PIXELS, Luma

LEAD = 0.6  # fitted: of the error, which another aspect must have


class Aspect(NamedTuple):
    """Its scales are against a picture that fills the received one."""

    words: str
    scale_x: float = 1
    scale_y: float = 1

    def correction(
        self, sent: VideoFormat, received: VideoFormat, like: Correction | None
    ) -> Correction:
        """`like` is the link's under another aspect, whose levels and shifts still hold."""
        nominal = Correction.nominal(sent, received, self.scale_x, self.scale_y)
        if like is None:
            return nominal
        shifted = replace(nominal, shift_x=like.shift_x, shift_y=like.shift_y)
        return replace(shifted, gain=like.gain, offset=like.offset)


FULL = Aspect("")
ASPECTS = (
    FULL,
    Aspect("pillarbox", 3 / 4, 1),
    Aspect("centre cut", 4 / 3, 1),
    Aspect("letterbox", 1, 3 / 4),
    Aspect("postage stamp", 3 / 4, 3 / 4),
    Aspect("zoom to the letterbox", 1, 4 / 3),
    Aspect("14:9 letterbox", 8 / 7, 6 / 7),
    Aspect("14:9 pillarbox", 7 / 8, 7 / 6),
)


class AspectTrial:
    def __init__(self, sent: VideoFormat, received: VideoFormat, signer: Signer) -> None:
        self._formats, self._signer = (sent, received), signer
        self._bands = np.zeros((sent.height // CELL, received.width + 1), np.float32)
        self._cells = np.zeros((sent.height // CELL, sent.width // CELL), np.int32)

    def probes(
        self, luma: Luma, like: Correction | None
    ) -> dict[Aspect, tuple[NDArray[np.uint8], NDArray[np.uint8]]]:
        """For each aspect, the picture's probes and which of them are usable."""
        if luma.shape != (self._formats[1].height, self._formats[1].width):
            raise ValueError(f"need a picture of {self._formats[1]}: {luma.shape}")
        found, scale_y = {}, None
        for aspect in ASPECTS:
            correction = aspect.correction(*self._formats, like)
            if correction.scale_y != scale_y:
                scale_y = correction.scale_y
                _sum_bands(luma, _cell_edges(correction.rows(*self._formats)), self._bands)
            area = correction.scale_x * correction.scale_y
            levels = 1 / (area * correction.gain), CELL_PIXELS * correction.offset / correction.gain
            edges = _cell_edges(correction.columns(*self._formats))
            _sum_cells(self._bands, edges, *levels, self._cells)
            signer = self._signer
            usable = signer.wholly_within(signer.cells_in(correction.covered(*self._formats)))
            found[aspect] = signer.probes(self._cells), usable * np.uint8(255)
        return found


def likeliest(errors: dict[Aspect, float], present: Aspect, is_vague: bool) -> Aspect:
    """By each one's RMS probe error. A vague picture may fit several, and then tells nothing."""
    beyond = {
        aspect: math.sqrt(max(error**2 - QUANTISER_POWER, QUANTISER_POWER / 2))
        for aspect, error in errors.items()
    }
    best, second, *_ = sorted(beyond, key=beyond.__getitem__)
    is_clear = beyond[best] <= LEAD * beyond[second if is_vague else present]
    return best if is_clear and errors[best] <= GOOD_FIT else present


def _cell_edges(axis: Axis) -> NDArray[np.float64]:
    """Where the source's cells begin and end, counted from the received picture's edge."""
    edges = axis.place(np.arange(axis.source_size // CELL + 1) * CELL - 0.5) + 0.5
    return np.asarray(np.clip(edges, 0, axis.received_size), np.float64)


@kernel
def _sum_bands(luma: Luma, edges: NDArray[np.float64], bands: NDArray[np.float32]) -> None:
    """Each band's sums from the left edge up to each column."""
    for band in range(bands.shape[0]):
        line = bands[band]
        line[:] = 0
        for y in range(int(edges[band]), int(np.ceil(edges[band + 1]))):
            weight = np.float32(min(y + 1, edges[band + 1]) - max(y, edges[band]))
            for x in range(luma.shape[1]):
                line[x + 1] += weight * luma[y, x]
        for x in range(luma.shape[1]):
            line[x + 1] += line[x]


@kernel
def _sum_cells(
    bands: NDArray[np.float32],
    edges: NDArray[np.float64],
    scale: float,
    offset: float,
    cells: NDArray[np.int32],
) -> None:
    for band in range(cells.shape[0]):
        line, before = bands[band], 0.0
        for n in range(edges.size):
            x = min(int(edges[n]), line.size - 2)
            total = line[x] + (edges[n] - x) * (line[x + 1] - line[x])
            if n:
                cells[band, n - 1] = round((total - before) * scale - offset)
            before = total
