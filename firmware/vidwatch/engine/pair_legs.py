"""A pair's two legs on one clock: which frames they hold, and which of them are partners."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.detect.symptoms import Examiner, Symptoms
from vidwatch.engine.pair_store import PAST_FRAMES
from vidwatch.features.pair_blocks import Luma
from vidwatch.features.pair_thumbs import Thumb, ThumbMaker
from vidwatch.features.picture import Unpacker
from vidwatch.frame import Frame, VideoFormat

HELD_FRAMES = 2  # a picture may be repeated so often and still mark a moment
CLOCK_SLACK = 2.5  # slots by which a leg's count may stray from its capture times


@dataclass(frozen=True, slots=True)
class Shot:
    slot: int
    frame: Frame
    luma: Luma  # at 8 bits
    symptoms: Symptoms


class Viewer:
    """What is taken from each frame of one leg, before it has a partner."""

    def __init__(self, format: VideoFormat, settings: DetectorSettings) -> None:
        self._unpacker, self._examiner = Unpacker(format), Examiner(format, settings)
        self.watched = self._examiner.watched
        self._thumbs = ThumbMaker(self.watched)
        self.thumb_size = self._thumbs.size

    def view(self, frame: Frame) -> tuple[Luma, Symptoms, Thumb | None]:
        """The luma is valid for a few frames only."""
        picture = self._unpacker.unpack(frame)
        symptoms = self._examiner.examine(picture, blockiness=False)
        useless = symptoms.empty or symptoms.still_for > HELD_FRAMES
        return picture.luma, symptoms, None if useless else self._thumbs.thumb(picture.cells.sums)


class Leg:
    def __init__(self, wait: int, release: Callable[[Frame], None]) -> None:
        self.newest = -1
        self.passed = -1  # the last slot that has been matched
        self._wait, self._release = wait, release
        self._shots: dict[int, Shot] = {}
        self._last: tuple[int, float] | None = None  # the newest frame's number and time
        self._unanswered = 0  # the other leg's frames since then
        self._silences: deque[range] = deque(maxlen=64)

    def __len__(self) -> int:
        return len(self._shots)

    @property
    def silent(self) -> bool:
        """Counted in the other leg's frames, so a box that stalls as a whole blames neither."""
        return self._unanswered > self._wait

    def was_silent(self, slot: int) -> bool:
        return (self.silent and slot > self.newest) or any(slot in gap for gap in self._silences)

    def place(self, frame: Frame, other: "Leg") -> int:
        """The frame's slot: by counting, unless the two legs' capture times disagree with that."""
        slot = self.newest + (max(1, frame.number - self._last[0]) if self._last else 1)
        if other._last and not other.silent:
            due = other.newest + (frame.time_s - other._last[1]) * frame.format.fps
            if abs(slot - due) > (CLOCK_SLACK if self._last and not self.silent else 0.5):
                slot = max(self.newest + 1, round(due))
        slot = min(slot, max(self.newest, other.newest) + self._wait)
        if self.silent:
            self._silences.append(range(self.newest + 1, slot))
        self.newest, self._last, self._unanswered = slot, (frame.number, frame.time_s), 0
        other._unanswered += 1
        return slot

    def add(self, shot: Shot) -> None:
        self._shots[shot.slot] = shot

    def get(self, slot: int) -> Shot | None:
        return self._shots.get(slot)

    def round_about(self, shot: Shot) -> list[Luma]:
        """Two pictures before it, itself and the next. The nearest stands in for a missing one."""
        before, after = self.get(shot.slot - 1), self.get(shot.slot + 1)
        before, after = before or after or shot, after or before or shot
        return [each.luma for each in (self.get(shot.slot - 2) or shot, before, shot, after)]

    def drop_before(self, slot: int) -> None:
        for old in [held for held in self._shots if held < slot - PAST_FRAMES]:
            self._release(self._shots.pop(old).frame)


@dataclass(frozen=True, slots=True)
class Match:
    """Each frame of either leg is in exactly one match, with or without a partner."""

    shots: tuple[Shot | None, Shot | None]
    slots: tuple[int, int]  # where they are, or would be
    other_is_silent: bool = False
    partner_passed: bool = False  # it was in an earlier match, as the delay has grown


def matches(legs: tuple[Leg, Leg], time: int, delay: int) -> Iterator[Match]:
    """The matches that are due when the later leg is at this slot."""
    slots = time - max(delay, 0), time + min(delay, 0)
    for index, leg in enumerate(legs):
        for slot in range(leg.passed + 1, min(slots[index], leg.newest + 1)):
            if shot := leg.get(slot):
                shots = (None, shot) if index else (shot, None)
                yield Match(shots, (slot - delay, slot) if index else (slot, slot + delay))
    due = [slot > leg.passed for leg, slot in zip(legs, slots, strict=True)]
    a, b = (leg.get(slot) if new else None for leg, slot, new in zip(legs, slots, due, strict=True))
    for leg, slot in zip(legs, slots, strict=True):
        leg.passed = max(leg.passed, slot)
    match = Match((a, b), slots)
    if a and b:
        yield match
    elif a or b:
        other = int(b is None)
        silent = legs[other].was_silent(slots[other])
        yield replace(match, other_is_silent=silent, partner_passed=not due[other])


def same_raster(one: VideoFormat, other: VideoFormat) -> bool:
    """Whether two legs can be compared. 30 against 29.97 Hz is only a slip now and then."""
    sizes_agree = (one.width, one.height) == (other.width, other.height)
    return sizes_agree and abs(one.fps / other.fps - 1) < 0.002
