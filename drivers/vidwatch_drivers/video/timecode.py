"""SMPTE ST 12 timecode, counted on from a file's first frame."""

import re
from fractions import Fraction


class Timecode:
    """Labels frames from `start` on. With no usable start, every label is None."""

    def __init__(self, start: str | None, rate: Fraction) -> None:
        self._fps = round(rate)
        self._first: int | None = None
        self._skipped = 0  # labels that drop-frame leaves out of nine minutes in ten
        match = re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{2,3})", start or "")
        if match:
            hours, minutes, seconds, frames = map(int, match.group(1, 2, 3, 5))
            if match[4] != ":" and self._fps % 30 == 0:
                self._skipped = self._fps // 15
            minutes += 60 * hours
            self._first = (60 * minutes + seconds) * self._fps + frames
            self._first -= self._skipped * (minutes - minutes // 10)

    def at(self, index: int) -> str | None:
        if self._first is None:
            return None
        count, skipped = self._first + index, self._skipped
        tens, rest = divmod(count, 600 * self._fps - 9 * skipped)
        count += skipped * (9 * tens + max(0, rest - skipped) // (60 * self._fps - skipped))
        seconds, frames = divmod(count, self._fps)
        clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{clock}{';' if skipped else ':'}{frames:02}"
