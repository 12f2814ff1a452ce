"""Steps in luma that stand out from the gradients beside them (Ong et al., equations 1 and 2).

Only some rows, and some columns, are read: a coding grid crosses them all.
"""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.picture.cells import CELL

LINES = 48
STRIP = 8  # neighbouring columns come from memory together
BUSY_EVERY = 37  # a prime, in step with no grid
REACH = 4  # pixels on each side of a step
MAX_STEP = 48  # a larger one is an edge in the picture: a window, a letter
SHARP = 12  # the least normalised gradient, over the six beside it
WIDE = 24  # the same, over the outer four, for a step that rescaling has spread over three
RINGING = 3  # a scaler may leave a step's third as ripple beside it


class Steps:
    """The steps along sampled lines of a picture: its rows, or with `down` its columns.

    `marks[line, n]` is the signed step between pixels n - 1 and n, or 0 where none stands out.
    `places` says where each line lies across the picture, as a share of it.
    """

    def __init__(
        self, shape: tuple[int, int], watched: NDArray[np.bool_], *, down: bool, field: bool
    ) -> None:
        self._shape, self._down = shape, down
        self._pitch = 2 if down and field else 1  # woven fields comb wherever anything moves
        cells = watched.T if down else watched
        length = shape[0] // self._pitch if down else shape[1]
        usable = np.flatnonzero(cells.any(axis=1))
        count = min(usable.size, LINES // STRIP if down else LINES)
        chosen = usable[(2 * np.arange(count) + 1) * usable.size // max(1, 2 * count)]
        if down:
            self._starts = chosen * CELL
            lines = (self._starts[:, None] + np.arange(STRIP)).reshape(-1)
        else:
            lines = self._starts = chosen * CELL + np.arange(count) * 3 % CELL
        along = np.arange(length) * self._pitch // CELL
        valid = cells[lines // CELL][:, np.minimum(along, cells.shape[1] - 1)]
        valid[:, :REACH] = valid[:, length - REACH + 1 :] = False
        self.places = (lines + 0.5) / shape[down]
        self.watched = valid.sum(axis=0, dtype=np.int32)  # lines that count, at each position
        self.counts = np.zeros(length, np.int32)  # of those, the ones with a step
        self.size = max(1, int(self.watched.sum()))
        self.found = 0
        self.busy = 0.0  # the share of the places with enough contrast for a step to show
        self._valid = np.array(valid.T if down else valid, np.uint8, order="C") * np.uint8(255)
        self._pixels = np.zeros(self._valid.shape, np.uint8)
        self._marks = np.zeros(self._valid.shape, np.uint8)
        self.marks = (self._marks.T if down else self._marks).view(np.int8)

    def measure(self, luma: NDArray[np.uint8], threshold: int) -> None:
        """Fill `marks`, `counts`, `found` and `busy`."""
        if luma.shape != self._shape:
            raise ValueError(f"need a plane of {self._shape}, not {luma.shape}")
        lines = self._starts, self._pitch, self._down
        self.busy, self.found = _measure(
            luma, *lines, threshold, self._pixels, self._valid, self._marks, self.counts
        )


@kernel
def _measure(
    luma: NDArray[np.uint8],
    starts: NDArray[np.intp],
    pitch: int,
    down: bool,
    threshold: int,
    pixels: NDArray[np.uint8],
    valid: NDArray[np.uint8],
    marks: NDArray[np.uint8],
    counts: NDArray[np.int32],
) -> tuple[float, int]:
    if down:
        _gather_strips(luma, starts, pitch, pixels)
    else:
        for line in range(starts.size):
            source, target = luma[starts[line]], pixels[line]
            for x in range(target.size):
                target[x] = source[x]
    stride = pixels.shape[1] if down else 1
    _mark_steps(pixels.ravel(), valid.ravel(), marks.ravel(), stride, threshold)
    busy = _busy_share(pixels.ravel(), valid.ravel(), stride, threshold)
    return busy, _count(marks, down, counts)


@lean_kernel
def _gather_strips(
    luma: NDArray[np.uint8], starts: NDArray[np.intp], pitch: int, out: NDArray[np.uint8]
) -> None:
    for y in range(out.shape[0]):
        source, target = luma[y * pitch], out[y]
        for strip in range(starts.size):
            start = starts[strip]
            for x in range(STRIP):
                target[np.uint64(strip * STRIP + x)] = source[np.uint64(start + x)]


@kernel
def _gap(a: np.uint8, b: np.uint8) -> np.uint8:
    return np.uint8(max(a, b) - min(a, b))


@kernel
def _add(total: np.uint8, gap: np.uint8) -> np.uint8:
    """Stops at 255, so that everything stays in bytes and a vector holds twice as many."""
    return np.uint8(total + min(gap, np.uint8(~total)))


@kernel
def _over(value: np.uint8, times: int, other: np.uint8) -> bool:
    """Whether a value of 1 or more exceeds `times` x `other`, again without leaving bytes."""
    return bool(np.uint8(np.uint8(value - 1) // np.uint8(times)) >= other)


@lean_kernel
def _mark_steps(
    pixels: NDArray[np.uint8],
    valid: NDArray[np.uint8],
    marks: NDArray[np.uint8],
    stride: int,
    threshold: int,
) -> None:
    a, b, c, d = pixels, pixels[stride:], pixels[2 * stride :], pixels[3 * stride :]
    e, f, g = pixels[4 * stride :], pixels[5 * stride :], pixels[6 * stride :]
    h, counted, out = pixels[7 * stride :], valid[REACH * stride :], marks[REACH * stride :]
    least = np.uint8(threshold)
    for n in range(h.size):
        step, before, after = _gap(d[n], e[n]), _gap(c[n], d[n]), _gap(e[n], f[n])
        near = _add(_gap(b[n], c[n]), _gap(f[n], g[n]))
        outer, span = _add(near, _add(_gap(a[n], b[n]), _gap(g[n], h[n]))), _gap(c[n], f[n])
        beside = _add(outer, _add(before, after))
        rough = np.uint8(outer - min(near, np.uint8(step // np.uint8(RINGING))))
        sharp = (step >= least) & _over(step, SHARP // 6, beside)
        wide = (span > least) & (span >= step) & _over(span, WIDE // 4, rough)
        seen = (sharp | wide) & (step >= before) & (step > after) & (span <= np.uint8(MAX_STEP))
        out[n] = np.uint8(np.uint8(f[n] - c[n]) * np.uint8(seen)) & counted[n]


@lean_kernel
def _busy_share(
    pixels: NDArray[np.uint8], valid: NDArray[np.uint8], stride: int, threshold: int
) -> float:
    busy = counted = 0
    for n in range(REACH * stride, pixels.size - REACH * stride, BUSY_EVERY):
        if valid[n]:
            step = _gap(pixels[n - stride], pixels[n])
            slope = _gap(pixels[n - REACH * stride], pixels[n + (REACH - 1) * stride])
            busy += int(max(step, slope) >= threshold)
            counted += 1
    return busy / max(1, counted)


@lean_kernel
def _count(marks: NDArray[np.uint8], down: bool, counts: NDArray[np.int32]) -> int:
    counts[:] = 0
    for y in range(marks.shape[0]):
        row = marks[y]
        if down:
            count = np.int32(0)
            for x in range(row.size):
                count = np.int32(count + (row[x] != 0))
            counts[y] = count
        else:
            for x in range(row.size):
                counts[x] += row[x] != 0
    return int(counts.sum())
