"""Finding and undoing a change between the colour matrices of BT.709 and BT.601.

It adds a share of Cb and Cr to the luma. So the luma's probes are then wrong by the probes of that
share, which the receiver can work out from its own picture.
"""

import enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import PLANES
from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.kernels.compile import any_layout, kernel, lean_kernel
from vidwatch.link.stream.signature import WRAP, Signer
from vidwatch.picture.cells import CELL, CELL_PIXELS
from vidwatch.picture.colour import ChromaLattice
from vidwatch.picture.unpack import ChromaMap, Picture, Unpacker

Levels = NDArray[np.float64]  # of each probe

SAMPLES = 2  # each way in a cell
DECIDING_FRAMES = 5
OVERRULING_FRAMES = 50  # fitted: a coder's errors can follow the colours for a group of pictures
MOST_DOUBT = 0.15  # the standard error of one frame's slope
NO_SLOPE, NEAR_SLOPE = 0.15, 0.45  # a converter that clips colours has less than the full slope
CLIPPED = 0.5  # of the slope
MOST_ERROR = 6.0  # levels; a probe that is further out is damaged, or under a logo
MOST_NOISE = 2.5  # RMS probe error, of a frame that votes
# A converter that goes through RGB clips strong colours, which changes the luma for good. Fitted
# to FFmpeg's scaler: the chroma beyond which it does so, and a probe's error for each level more.
SAFE_CHROMA, CLIPPING = 20.0, 0.2


class MatrixHint(NamedTuple):
    errors: Levels  # that a change to BT.601 would have made
    slack: Levels  # for colours that may have been clipped


class Matrix(enum.Enum):
    """Its words, its slope against TO_601's error, and what gives back Y, Cb and Cr from Cb and Cr.

    The figures follow from the two standards' luma weights, at 219 and 224 levels.
    """

    SAME = "", 0.0, ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0))
    TO_601 = "BT.709 to BT.601", 1.0, ((-0.11555, -0.20794), (1.01864, 0.11462), (0.07505, 1.02533))
    TO_709 = (
        "BT.601 to BT.709",
        -0.91,
        ((0.09931, 0.19170), (0.98985, -0.11065), (-0.07245, 0.98340)),
    )

    def __init__(self, words: str, slope: float, undoing: tuple[tuple[float, float], ...]) -> None:
        self.words, self.slope = words, slope
        self.luma, self.chroma = undoing[0], np.array(undoing[1:])


class MatrixFinder:
    """While it is `open`, a link's errors are taken under whichever matrix suits them best."""

    def __init__(self, sent: VideoFormat, signer: Signer) -> None:
        self.matrix = Matrix.SAME
        self.open = True
        self._known: set[Matrix] = set()  # that the link has been found to have
        self._signer, self._votes = signer, list[Matrix]()
        self._means = np.zeros((2, sent.height // CELL, sent.width // CELL))
        self._shares, self._beyond = np.zeros(self._means.shape, np.int32)
        self._lattice: ChromaLattice | None = None
        self._flat = signer.levels(np.full(self._means.shape[1:], CELL_PIXELS, np.int32))

    def hint(self, picture: Picture, where: ChromaMap) -> MatrixHint | None:
        """None once the link is known to leave the matrix alone."""
        if self.matrix is Matrix.SAME and not self.open:
            return None
        if self._lattice is None or self._lattice.where is not where:
            step = CELL // SAMPLES
            rows, columns = (np.arange(step // 2, CELL * n, step) for n in self._means.shape[1:])
            self._lattice = ChromaLattice(where, rows, columns)
        self._lattice.means(picture.cb, picture.cr, self._means)
        _weigh_chroma(self._means, Matrix.TO_601.luma, self._shares, self._beyond)
        slack = CLIPPING * np.sqrt(self._signer.means(self._beyond))
        return MatrixHint(self._signer.levels(self._shares), slack)

    def explain(self, errors: Levels, hints: MatrixHint, undone: Matrix) -> Levels:
        """The errors under the matrix that fits this frame best. Those not in use must be 0."""
        hint = hints.errors
        left = {m: errors - (m.slope - undone.slope) * hint * (errors != 0) for m in Matrix}
        left = {m: (each + WRAP / 2) % WRAP - WRAP / 2 for m, each in left.items()}
        best = min(left, key=lambda m: float(np.minimum(left[m] ** 2, MOST_ERROR**2).sum()))
        sound = (np.abs(left[best]) < MOST_ERROR) & (errors != 0)
        self.open |= best is not self.matrix  # or a wrong one would be explained away for ever
        if self.open and 4 * np.count_nonzero(sound) > 3 * np.count_nonzero(errors):
            self._vote(best, left[best][sound], hint[sound], self._flat[sound])
        # A converter that clips colours to its gamut changes the luma by less than in full.
        used = hint * (errors != 0)
        slope = np.clip(left[best] @ used / (used @ used + errors.size), -CLIPPED, CLIPPED)
        explained: Levels = left[best] - slope * used
        # A quarter of another picture's probes fit by chance, and bars must not be excused.
        is_another = 2 * np.count_nonzero(sound) < np.count_nonzero(errors)
        if is_another or (best is Matrix.SAME and self.matrix is Matrix.SAME):
            return explained
        # So much is kept that the noise model still has coding's own errors to learn from.
        sizes = np.abs(explained)
        return np.copysign(np.maximum(sizes - hints.slack, np.minimum(sizes, 1)), explained)

    def _vote(self, best: Matrix, left: Levels, hint: Levels, flat: Levels) -> None:
        """`flat` has the errors of an offset, from which a scene of one colour cannot tell it."""
        is_new = bool(self._known) and best not in self._known
        if self._known and best is not self.matrix:
            left, hint = (each - flat * (each @ flat) / (flat @ flat + 1) for each in (left, hint))
        noise, power = float(np.sqrt(np.mean(left**2))), float(hint @ hint)
        if noise > MOST_NOISE or noise**2 > MOST_DOUBT**2 * power:
            return
        is_near = abs(left @ hint) < (NO_SLOPE if best is Matrix.SAME else NEAR_SLOPE) * power
        self._votes = [*self._votes, best] if is_near and self._votes[:1] in ([], [best]) else []
        if len(self._votes) >= (OVERRULING_FRAMES if is_new else DECIDING_FRAMES):
            self.matrix, self.open, self._votes = best, False, []
            self._known.add(best)


class Rematrixer:
    """Gives a received picture the luma that it had before the change."""

    def __init__(self, format: VideoFormat, matrix: Matrix) -> None:
        self._weights = tuple(round(256 * weight) for weight in matrix.luma)
        self._unpacker = Unpacker(format)
        self._luma: Plane | None = None
        self.size = self._unpacker.size + format.whole.area * (1 + (format.depth > 8))  # in bytes
        self._line = np.zeros(format.width, np.int16)

    def undo(self, picture: Picture, is_discoloured: bool) -> Picture:
        """Chroma that has gone wrong says nothing of what was added to the luma."""
        luma, cb, cr, format = picture.fine, picture.cb, picture.cr, picture.format
        if cb is not None and cr is not None and not is_discoloured:
            if self._luma is None:
                self._luma = PLANES.take(luma.shape, luma.dtype)
            if luma.shape != self._luma.shape or cb.shape != cr.shape:
                raise ValueError(f"need a picture of {self._luma.shape}: {luma.shape}")
            chroma = any_layout(cb), any_layout(cr), cb.shape
            _add_chroma(luma, *chroma, self._weights, format.depth, self._line, self._luma)
            luma = self._luma
        return self._unpacker.unpack(Frame(format, luma, cb, cr, picture.number, 0.0))


@lean_kernel
def _weigh_chroma(
    means: NDArray[np.float64],
    weights: tuple[float, ...],
    shares: NDArray[np.int32],
    beyond: NDArray[np.int32],
) -> None:
    """For each cell: what they add to its sum, and the square of its chroma beyond the safe."""
    for y in range(shares.shape[0]):
        for x in range(shares.shape[1]):
            cb, cr = means[0, y, x], means[1, y, x]
            shares[y, x] = int(-CELL_PIXELS * (weights[0] * cb + weights[1] * cr))
            beyond[y, x] = int(max(0.0, np.sqrt(cb * cb + cr * cr) - SAFE_CHROMA) ** 2)


@kernel
def _add_chroma(
    luma: Plane,
    cb: Plane,
    cr: Plane,
    shape: tuple[int, ...],
    weights: tuple[int, ...],
    depth: int,
    line: NDArray[np.int16],
    out: Plane,
) -> None:
    (height, width), grey, white = luma.shape, 1 << (depth - 1), np.int16((1 << depth) - 1)
    step, row = -(-width // shape[1]), -1
    for y in range(height):
        if y * shape[0] // height != row:
            row = y * shape[0] // height
            for x in range(-(-width // step)):
                share = weights[0] * (int(cb[row, x]) - grey) + weights[1] * (
                    int(cr[row, x]) - grey
                )
                for n in range(x * step, min(width, (x + 1) * step)):
                    line[n] = (share + 128) >> 8
        for x in range(width):
            out[y, x] = min(max(np.int16(np.int16(luma[y, x]) + line[x]), np.int16(0)), white)
