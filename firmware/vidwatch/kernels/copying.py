"""Copies a plane of any layout into a contiguous one."""

from vidwatch.frame import Plane
from vidwatch.kernels.compile import lean_kernel
from vidwatch.kernels.vectors import (
    LANES,
    load,
    load_every_fourth,
    load_every_other,
    prefetch,
    store,
)


@lean_kernel
def copy_rows(plane: Plane, first: int, stop: int, out: Plane, top: int, left: int) -> None:
    """Rows that `top` moves past the bottom wrap round. Columns that `left` moves out are lost."""
    width, step, size = out.shape[1] - left, plane.strides[1], plane.itemsize
    in_vectors = width > LANES and (step == size or step == 2 * size or step == 4 * size)
    last = width - 1 - LANES  # a later vector would read beyond the last sample
    for y in range(first, stop):
        row = y + top if y + top < len(out) else y + top - len(out)
        for start in range(0, width - 1 if in_vectors else 0, LANES):
            x = min(start, last)
            prefetch(out, (row + 2, left + x))
            if step == size:
                store(out, (row, left + x), load(plane, (y, x)))
            elif step == 2 * size:
                store(out, (row, left + x), load_every_other(plane, (y, x)))
            else:
                store(out, (row, left + x), load_every_fourth(plane, (y, x)))
        for x in range(width - 1 if in_vectors else 0, width):
            out[row, left + x] = plane[y, x]
