"""Field order, and weaving fields that a device delivers apart."""

import numpy as np

from vidwatch.frame import Plane, Scan
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.video.planes import Planes

SEQUENTIAL = (api.FIELD_SEQ_TB, api.FIELD_SEQ_BT)


def scan_of(field: int, *, analogue_525: bool) -> Scan:
    """Where V4L2 names no order, only 525-line analogue video has its bottom field first."""
    if field in (api.FIELD_INTERLACED, api.FIELD_ALTERNATE):
        return Scan.BOTTOM_FIRST if analogue_525 else Scan.TOP_FIRST
    if field in (api.FIELD_INTERLACED_TB, api.FIELD_SEQ_TB):
        return Scan.TOP_FIRST
    if field in (api.FIELD_INTERLACED_BT, api.FIELD_SEQ_BT):
        return Scan.BOTTOM_FIRST
    return Scan.PROGRESSIVE


class Weaver:
    """`scan` starts as claimed. Alternating fields then show their own order."""

    def __init__(self, field: int, scan: Scan) -> None:
        self._field, self.scan = field, scan
        self._woven: list[Plane] = []
        self._sequence: int | None = None
        self._half_done: int | None = None  # the top row of a first field that waits

    @property
    def _first_row(self) -> int:
        return int(self.scan is Scan.BOTTOM_FIRST)

    def add(self, planes: Planes, field: int, sequence: int) -> Planes | None:
        """Takes one buffer's planes; returns the frame once it is whole."""
        if self._field not in (api.FIELD_ALTERNATE, *SEQUENTIAL):
            return planes
        parts = [plane for plane in planes if plane is not None]
        if not self._woven:
            times = 2 if self._field == api.FIELD_ALTERNATE else 1
            self._woven = [np.empty((times * len(p), p.shape[1]), p.dtype) for p in parts]
        if self._field in SEQUENTIAL:
            for woven, part in zip(self._woven, parts, strict=True):
                first, second = woven[self._first_row :: 2], woven[1 - self._first_row :: 2]
                first[:], second[:] = part[: len(first)], part[len(first) :]
        else:
            row = int(field == api.FIELD_BOTTOM)
            for woven, part in zip(self._woven, parts, strict=True):
                woven[row::2] = part
            if not self._completes(row, sequence):
                return None
        luma, *chroma = self._woven
        return (luma, chroma[0], chroma[1]) if chroma else (luma, None, None)

    def _completes(self, row: int, sequence: int) -> bool:
        """Both fields of a frame bear one sequence number."""
        is_new = self._sequence not in (None, sequence)
        self._sequence = sequence
        if not is_new and self._half_done == 1 - row:
            self.scan, self._half_done = Scan.TOP_FIRST if row else Scan.BOTTOM_FIRST, None
            return True
        self._half_done = row if is_new or row == self._first_row else None
        return False
