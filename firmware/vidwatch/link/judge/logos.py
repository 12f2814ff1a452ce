"""Tells a logo that the link adds from damage.

A logo is small, lies near a corner or at the top or bottom, and keeps its place and its look.
Damage is elsewhere, or wider, or flickers, or soon heals. Errors that may be a logo are withheld
from the judge at once, so nothing need be learnt first. Only one that has lasted is masked.

Lost packets can leave just such errors. So those that come from nowhere, in the middle of a scene,
are first put on trial: the judge sees them, but waits to hear whether they heal.
"""

from collections import deque

import numpy as np

from vidwatch.kernels.compile import kernel, portable
from vidwatch.kernels.records import Records
from vidwatch.link.judge.noise import CHANGE, LAST, RATIO
from vidwatch.link.judge.parameters import CUT
from vidwatch.link.judge.reading import ERRORS, MOTIONS, Grid, ProbeReading, WholeFrame
from vidwatch.link.stream.signature import WRAP

Patches = tuple[int, int, int, int]  # top, left, bottom and right

WRONG = 9.0  # a squared error over its noise
PLAIN = 9.0  # levels of error in a probe, with which a logo comes; less is judged as damage
FAINT = 6.0  # and with which it stays
MOST_HEIGHT, MOST_WIDTH, MOST_AREA = 0.36, 0.34, 0.09  # of the picture: 3 %, in whole patches
CORNER, EDGE = 0.3, 0.2  # within which of the sides a logo's middle lies
HEAT_S, STEADY_S, LEARNT_S = 1.0, 0.3, 3.0
FLICKERING = 0.6  # of the recent frames
MOST_LOGOS, MOST_MASKED = 3, 0.15
TRIAL_S = 2.1  # damage heals at the next I-frame, which is seldom more than 2 s away
ABSENT = 0.3  # of their largest, under which errors have not come yet, or have healed

NO_TRIAL, OPEN, ACQUITTED = range(3)  # the last for one frame: it is taken for a logo


class Logos:
    """A record of the latest frame."""

    frames: int
    change: float  # the source's
    is_cut: bool
    trial: int
    has_suspect: bool
    has_logo: bool  # the suspect has lasted, and so probably is one
    is_withholding: bool
    is_damaged: bool  # elsewhere, so what looks like a logo may be more of that


@portable
def see(logos: Logos, now: WholeFrame) -> None:
    """Every frame."""
    logos.is_withholding, logos.has_logo, logos.frames = False, False, logos.frames + 1
    logos.is_cut, logos.change = not now.shown_change < 2 * logos.change + CUT, now.shown_change
    logos.trial = OPEN if logos.trial == OPEN else NO_TRIAL


class LogoWatch:
    def __init__(self, grid: tuple[int, int], fps: float) -> None:
        self.found: tuple[Patches, ...] = ()
        self.records = Records(Logos)
        self.now = self.records.first
        self.heat = np.zeros(grid)  # how often each probe has lately been wrong
        self._fps = fps
        self._suspect: Patches | None = None
        self._excused: deque[Patches] = deque(maxlen=MOST_LOGOS)  # the latest to have lasted
        self._lasted = self._quiet = 0
        self._flicker = self._peak = 0.0

    def withhold(self, reading: ProbeReading, noise: Grid) -> None:
        """Zero the ratios of what may be a logo.

        It is for a frame that has been seen, if a probe is wrong or there is a suspect.
        """
        self.now.has_logo = self._withhold(reading, noise)
        self.now.has_suspect = self._suspect is not None

    def _withhold(self, reading: ProbeReading, noise: Grid) -> bool:
        errors, motion = reading.grids[ERRORS], reading.grids[MOTIONS]
        ratios = noise[RATIO]
        if self.now.trial != OPEN:
            self._follow(_suspect(ratios, self.heat), errors, noise[LAST])
        if (suspect := self._suspect) is None:
            return False
        flickers = _flickers(suspect, errors, noise[LAST], noise[CHANGE], motion)
        self._flicker += (flickers - self._flicker) * min(0.5, 1 / (STEADY_S * self._fps))
        is_flagged = reading.whole.is_flagged and self._lasted < HEAT_S * self._fps
        if self._flicker > FLICKERING or is_flagged:
            self._lasted, self.now.trial = 0, NO_TRIAL
            return False
        if self.now.trial == OPEN and not self._is_acquitted(suspect, errors):
            return self._lasted > 2
        top, left, bottom, right = suspect
        ratios[max(0, top - 1) : bottom + 2, max(0, left - 1) : right + 2] = 0
        self.now.is_withholding = True
        if self.now.is_damaged and self.now.trial == NO_TRIAL:
            self._lasted = 0
        if self._lasted >= LEARNT_S * self._fps:
            self._learn(suspect)
        return self._lasted > 2

    def _follow(self, found: Patches, errors: Grid, before: Grid) -> None:
        old = self._suspect
        is_same = old is not None and _touch(old, found)
        size = _largest(errors, found) if found[0] >= 0 else 0.0
        if size < (FAINT if is_same else PLAIN):
            self._quiet += 1
            self._suspect = None if self._quiet > HEAT_S * self._fps else old
            return
        self._suspect, self._quiet = self._joined(found, [old] if old and is_same else []), 0
        self._lasted, self._flicker = (self._lasted + 1, self._flicker) if is_same else (1, 0.0)
        is_known = any(_touch(each, found) for each in (*self.found, *self._excused))
        is_sudden = self.now.frames > HEAT_S * self._fps and _largest(before, found) < ABSENT * size
        if is_sudden and not (is_same or is_known or self.now.is_cut):
            self.now.trial, self._lasted, self._peak = OPEN, 0, size
        elif self._lasted == round(HEAT_S * self._fps):
            self._excused.append(found)

    def _is_acquitted(self, suspect: Patches, errors: Grid) -> bool:
        """Another scene may hide a logo that the last one showed."""
        size = _largest(errors, suspect)
        self._peak, self._lasted = max(self._peak, size), self._lasted + 1
        is_gone = size < ABSENT * self._peak
        if is_gone and not self.now.is_cut:
            self.now.trial, self._suspect, self._lasted = NO_TRIAL, None, 0
        elif is_gone or self._lasted > TRIAL_S * self._fps:
            self.now.trial = ACQUITTED
            self._excused.append(suspect)
        return self.now.trial == ACQUITTED

    def _joined(self, logo: Patches, others: list[Patches]) -> Patches:
        """What covers them all, unless that is too large for a logo."""
        tops, lefts, bottoms, rights = zip(logo, *others, strict=True)
        joined = min(tops), min(lefts), max(bottoms), max(rights)
        return joined if _area(joined) <= (MOST_AREA + MOST_MASKED) / 2 * self.heat.size else logo

    def _learn(self, logo: Patches) -> None:
        """A part that shows only against some pictures joins the rest when it does."""
        others = [each for each in self.found if not _touch(each, logo)]
        logo = self._joined(logo, [each for each in self.found if _touch(each, logo)])
        found = [*others[1 - MOST_LOGOS :], logo]
        while sum(map(_area, found)) > MOST_MASKED * self.heat.size and len(found) > 1:
            del found[0]
        self.found, self._suspect = tuple(found), None
        self.heat[logo[0] : logo[2] + 1, logo[1] : logo[3] + 1] = 0


def _largest(errors: Grid, at: Patches) -> float:
    return float(np.abs(errors[at[0] : at[2] + 1, at[1] : at[3] + 1]).max())


def _area(patches: Patches) -> int:
    return (patches[2] - patches[0] + 1) * (patches[3] - patches[1] + 1)


def _touch(one: Patches, other: Patches) -> bool:
    return all(one[n] <= other[n + 2] + 1 and other[n] <= one[n + 2] + 1 for n in (0, 1))


@kernel
def warm(heat: Grid, ratios: Grid, fps: float) -> bool:
    """Whether any probe is wrong."""
    is_wrong, rate = False, min(0.5, 1 / (HEAT_S * fps))
    for y in range(ratios.shape[0]):
        for x in range(ratios.shape[1]):
            heat[y, x] += rate * ((ratios[y, x] > WRONG) - heat[y, x])
            is_wrong |= ratios[y, x] > WRONG
    return is_wrong


@kernel
def _suspect(ratios: Grid, heat: Grid) -> Patches:
    """The patches round the probes that are wrong, if they could be a logo; else -1.

    Those that have long been wrong come first, since other errors come and go beside a logo.
    """
    rows, columns = ratios.shape
    height, width = int(np.ceil(MOST_HEIGHT * rows)), int(np.ceil(MOST_WIDTH * columns))
    for is_lasting in (True, False):
        weights = (
            (heat > 0.3) * heat if is_lasting else (ratios > WRONG) * np.minimum(ratios, 4 * WRONG)
        )
        total = weights.sum()
        for first in (0, rows - height):
            for start in (0, (columns - width) // 2, columns - width):
                if (
                    total == 0
                    or weights[first : first + height, start : start + width].sum() < 0.7 * total
                ):
                    continue
                top, left, bottom, right = rows, columns, -1, -1
                for y in range(first, first + height):
                    for x in range(start, start + width):
                        if weights[y, x]:
                            top, left, bottom, right = (
                                min(top, y),
                                min(left, x),
                                max(bottom, y),
                                max(right, x),
                            )
                down, across = (top + bottom + 1) / (2 * rows), (left + right + 1) / (2 * columns)
                down, across = min(down, 1 - down), min(across, 1 - across)
                is_small = (bottom - top + 1) * (right - left + 1) <= max(
                    4, MOST_AREA * ratios.size
                )
                if is_small and (down < EDGE or max(down, across) < CORNER):
                    return top, left, bottom, right
    return -1, -1, -1, -1


@kernel
def _flickers(at: Patches, errors: Grid, before: Grid, changes: Grid, motion: Grid) -> bool:
    """A logo only hides or dims what moves under it, so it adds no change of its own."""
    top, left, bottom, right = at
    rows, columns = slice(top, bottom + 1), slice(left, right + 1)
    steps = (errors[rows, columns] - before[rows, columns] + WRAP / 2) % WRAP - WRAP / 2
    wander = (steps**2).mean()
    inside, count = motion[rows, columns].sum(), motion[rows, columns].size
    near = motion[max(0, top - 2) : bottom + 3, max(0, left - 2) : right + 3]
    outside = (near.sum() - inside) / max(1, near.size - count)
    return bool(
        wander > 2 * changes[rows, columns].mean() + 3 or inside / count > 4 * outside + 800
    )


def warm_up() -> None:
    grid = np.ones((12, 12))
    _suspect(grid, grid)
    _flickers((0, 0, 1, 1), grid, grid, grid, grid)
