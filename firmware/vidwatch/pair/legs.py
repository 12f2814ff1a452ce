"""A pair's two legs on one clock: which frames they hold, and which of them are partners."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Frame, VideoFormat
from vidwatch.pair.blocks import Luma
from vidwatch.pair.store import PAST_FRAMES, STRAINED_WAITS, Timing
from vidwatch.picture.analyser import AnalysedFrame, Symptoms

DRIFT_S = 4.0
CATCH_UP_S = 0.4  # a pipe that was only late has delivered what it owes by then
CLOCK_SLACK = 2.5  # slots by which a leg's count may stray from its capture times


class LegLook(NamedTuple):
    """What a pair needs of a frame's analysis. Unlike that, it outlasts the next frame."""

    symptoms: Symptoms
    cell_sums: NDArray[np.int32]

    @classmethod
    def of(cls, frame: AnalysedFrame) -> "LegLook":
        return cls(frame.symptoms, frame.picture.cells.sums.copy())


@dataclass(frozen=True, slots=True)
class Shot:
    slot: int
    frame: Frame
    luma: Luma  # at 8 bits
    symptoms: Symptoms


class Leg:
    def __init__(self, timing: Timing, release: Callable[[Frame], None]) -> None:
        self.newest = -1
        self.passed = -1  # the last slot that has been matched
        self._timing, self._release = timing, release
        self._shots: dict[int, Shot] = {}
        self._last: tuple[int, float] | None = None  # the newest frame's number and time
        self._unanswered = 0.0  # the other leg's frames since then
        self._is_overtaken = False  # by the other's return from an outage, which both may have had
        self._behind_for = 0
        self._owes = False  # it has been behind the other since a gap in its frames
        self._unplaced: deque[int] = deque(maxlen=64)  # the slots that it was given meanwhile
        self._breaks: deque[int] = deque(maxlen=64)  # slots before which a stall hid frames
        self._silences: deque[range] = deque(maxlen=64)

    @property
    def silent(self) -> bool:
        """Counted in the other leg's frames, so a box that stalls as a whole blames neither."""
        return self._unanswered > self._timing.wait

    def was_silent(self, slot: int) -> bool:
        return (self.silent and slot > self.newest) or any(slot in gap for gap in self._silences)

    def place(self, frame: Frame, other: "Leg", strained: bool) -> int:
        """The frame's slot. A `strained` box waits longer before it calls the other leg silent."""
        slot = self._count(frame, other)
        if self.silent:
            self._silences.append(range(self.newest + 1, slot))
            other._is_overtaken = True
        if strained and self._last:
            periods = (frame.time_s - self._last[1]) * frame.format.fps
            self._breaks += [slot] * (periods > frame.number - self._last[0] + CLOCK_SLACK)
        if self._owes:
            self._unplaced.append(slot)
        self._is_overtaken = False
        self.newest, self._last, self._unanswered = slot, (frame.number, frame.time_s), 0.0
        other._unanswered += 1 / STRAINED_WAITS if strained else 1
        return slot

    def _count(self, frame: Frame, other: "Leg") -> int:
        """Counting keeps the delay steady. Capture times place a leg that has been away."""
        fps, step, outage = frame.format.fps, 1, True
        if self._last:
            step = max(1, frame.number - self._last[0])
            has_gap = (frame.time_s - self._last[1]) * fps > step + CLOCK_SLACK
            outage = has_gap and (self.silent or self._is_overtaken)
            self._owes |= has_gap
            if not self.silent:  # the box lost these on both legs, which must skip alike
                step = min(step, self._timing.longest_gap)
        if other._last and not other.silent:
            due = round(other.newest + (frame.time_s - other._last[1]) * fps) - self.newest
            self._behind_for = self._behind_for + 1 if due > step + CLOCK_SLACK else 0
            # A stall of the box can hide an outage, which then shows as frames that never come.
            if outage or (self._owes and self._behind_for > CATCH_UP_S * fps):
                step, self._behind_for = max(1, due), 0
            elif self._behind_for > DRIFT_S * fps:  # its clock is slower than the other's
                step, self._behind_for = step + 1, 0
        self._owes &= self._behind_for > 0
        return min(self.newest + step, max(self.newest, other.newest) + self._timing.longest_gap)

    def add(self, shot: Shot) -> None:
        self._shots[shot.slot] = shot

    def get(self, slot: int) -> Shot | None:
        return self._shots.get(slot)

    def round_about(self, shot: Shot) -> list[Luma]:
        """Two pictures before it, itself and the next. The nearest stands in for a missing one."""
        before, after = self.get(shot.slot - 1), self.get(shot.slot + 1)
        before, after = before or after or shot, after or before or shot
        return [each.luma for each in (self.get(shot.slot - 2) or shot, before, shot, after)]

    def is_unbroken_at(self, slot: int) -> bool:
        return all(near in self._shots for near in range(slot - PAST_FRAMES, slot + 2))

    def is_unplaced(self, slot: int) -> bool:
        return slot in self._unplaced

    def has_break_between(self, slots: tuple[int, int]) -> bool:
        """If so, the two frames were not captured as far apart as their slots say."""
        return any(min(slots) <= slot <= max(slots) for slot in self._breaks)

    def drop_before(self, slot: int) -> None:
        for old in [held for held in self._shots if held < slot - PAST_FRAMES]:
            self._release(self._shots.pop(old).frame)


@dataclass(frozen=True, slots=True)
class LegMatch:
    """Each frame of either leg is in exactly one match, with or without a partner."""

    shots: tuple[Shot | None, Shot | None]
    slots: tuple[int, int]  # for a leg with no frame in it, the nearest
    other_is_silent: bool = False
    slipped: bool = False  # it is alone because the delay has changed

    @property
    def time_s(self) -> float:
        return max(shot.frame.time_s for shot in self.shots if shot)


def matches(legs: tuple[Leg, Leg], time: int, delay: int) -> Iterator[LegMatch]:
    """The matches that are due when the later leg is at this slot."""
    slots = time - max(delay, 0), time + min(delay, 0)
    for index, leg in enumerate(legs):
        for slot in range(leg.passed + 1, min(slots[index], leg.newest + 1)):
            if shot := leg.get(slot):
                shots = (None, shot) if index else (shot, None)
                places = (slots[0], slot) if index else (slot, slots[1])
                yield LegMatch(shots, places, slipped=True)
    due = [slot > leg.passed for leg, slot in zip(legs, slots, strict=True)]
    a, b = (leg.get(slot) if new else None for leg, slot, new in zip(legs, slots, due, strict=True))
    for leg, slot in zip(legs, slots, strict=True):
        leg.passed = max(leg.passed, slot)
    match = LegMatch((a, b), slots)
    if a and b:
        yield match
    elif a or b:
        other = int(b is None)
        silent = legs[other].was_silent(slots[other])
        yield replace(match, other_is_silent=silent, slipped=not due[other])


def same_raster(one: VideoFormat, other: VideoFormat) -> bool:
    """Whether two legs can be compared. 30 against 29.97 Hz is only a slip now and then."""
    sizes_agree = (one.width, one.height) == (other.width, other.height)
    return sizes_agree and abs(one.fps / other.fps - 1) < 0.002
