"""Takes every sum that a link needs from a picture's pixels, while they are in the cache.

Each measure states its work as a task. One kernel then goes down the picture, a few rows at a
time, and gives those rows to each task in turn. The first task unpacks them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel, outermost, unnamed
from vidwatch.link.stream import j240
from vidwatch.link.stream.fields import NO_FIELDS, FieldTask, weigh_fields
from vidwatch.link.stream.j240 import NO_SCATTER, ScatteredExtractor, ScatterTask, scatter
from vidwatch.link.vqm.chroma import NO_CHROMA, ChromaTask, sum_chroma
from vidwatch.link.vqm.extractor import LumaTask, PendingSecond, VqmExtractor, VqmTasks, add_lumas
from vidwatch.picture.cells import NO_CELLS, CellTask, sum_cells
from vidwatch.picture.motion import NO_MOTION, ChangeTask, MotionTask, sum_change, sum_motion
from vidwatch.picture.unpack import Picture

ROWS = 16  # all that is read for so many of 1080p takes 250 kB, half a Pi 5's second-level cache
_NO_VQM = VqmTasks()


class Showing(NamedTuple):
    """The source frames that the picture before, this one and the next are taken to show."""

    before: int
    now: int
    after: int

    @classmethod
    def in_step(cls, number: int) -> "Showing":
        return cls(number - 1, number, number + 1)


class PixelSums(NamedTuple):
    coefficients: NDArray[np.float64] | None
    ati: float | None
    second: PendingSecond | None


def take_sums(
    picture: Picture,
    shown: Showing,
    *,
    cells: CellTask = NO_CELLS,
    motion: MotionTask = NO_MOTION,
    fields: FieldTask = NO_FIELDS,
    psnr: j240.Extractor | None = None,
    vqm: VqmExtractor | None = None,
) -> PixelSums:
    """With no task for its cells, the picture has been unpacked already."""
    fine, depth = picture.fine, picture.format.depth
    scattered = psnr if isinstance(psnr, ScatteredExtractor) else None
    chips = scattered.task(fine, depth, shown.now) if scattered else NO_SCATTER[fine.itemsize]
    tasks = vqm.tasks(picture, *shown) if vqm else _NO_VQM
    chroma = tasks.chroma or NO_CHROMA[fine.itemsize]
    change = _go_down(
        len(fine),
        unnamed(cells),
        unnamed(motion),
        unnamed(fields),
        unnamed(chips),
        unnamed(tasks.lumas),
        unnamed(tasks.change),
        unnamed(chroma),
    )
    if scattered:
        coefficients: NDArray[np.float64] | None = scattered.result(chips)
    else:
        coefficients = psnr.coefficients(fine, depth, shown.now) if psnr else None
    ati, second = vqm.result(tasks, change) if vqm else (None, None)
    return PixelSums(coefficients, ati, second)


@outermost
@lean_kernel
def _go_down(
    height: int,
    cells: CellTask,
    motion: MotionTask,
    fields: FieldTask,
    chips: ScatterTask,
    lumas: LumaTask,
    change: ChangeTask,
    chroma: ChromaTask,
) -> int:
    changed = 0
    for first in range(0, height, ROWS):
        stop = min(first + ROWS, height)
        sum_cells(cells, first, stop)
        sum_motion(motion, first, stop)
        sum_chroma(chroma, first, stop)
        weigh_fields(fields, first, stop)
        scatter(chips, first, stop)
        add_lumas(lumas, first, stop)
        changed += sum_change(change, first, stop)
    return changed
