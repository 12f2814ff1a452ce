"""A recording's outages. Two videos keep their delay through one if it is given its room.

So they do through the long steps of a variable frame rate, which are filled as a player fills them.
Results count frames as they were decoded, so they are then numbered back.
"""

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import Frame

FEW_FRAMES = 5  # so many that go with lost packets are given room too, but are no outage


class Outage(NamedTuple):
    number: int  # as decoded, of the frame after it
    room: range  # the numbers that its frames would have had
    start_s: float
    missing_s: float


def outage_event(number: int, missing_s: float, origin: Origin) -> Event:
    detail = f"{missing_s:.2f} s are missing before it"
    return Event(EventType.NO_SIGNAL, origin, number, number, detail, missing_s=missing_s)


class Outages:
    """For one reading of one video."""

    def __init__(self) -> None:
        self.found: list[Outage] = []
        self.repeats = 0
        self.damaged: set[int] = set()  # by their numbers once spaced
        # For each outage or hold, where its room ends, and the room given up to there.
        self._ends: list[int] = []
        self._given = [0]

    def spaced(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Numbered and timed as if the missing frames had been dropped."""
        skipped, skipped_s, last = 0, 0.0, None
        for frame in frames:
            start, start_s, fps = frame.number + skipped, frame.time_s + skipped_s, frame.format.fps
            room_s = frame.held / fps or frame.missing_s or _lost_s(last, frame)
            if room_s:
                room = range(start, start + round(room_s * fps))
                skipped, skipped_s = skipped + len(room), skipped_s + room_s
                self._ends.append(room.stop)
                self._given.append(skipped)
                if last and frame.held:
                    self.repeats += len(room)
                    for each in room:
                        yield last.relabelled(last.format, each, start_s + (each - start) / fps)
                else:
                    self.found.append(Outage(frame.number, room, start_s, room_s))
            number, time_s, last = frame.number + skipped, frame.time_s + skipped_s, frame
            if frame.damaged:
                self.damaged.add(number)
            yield frame.relabelled(frame.format, number, time_s) if skipped else frame

    def filled(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """As a decoder fills them: with the last picture, here marked as damaged."""
        last = None
        for frame in self.spaced(frames):
            if last and frame.number > last.number + 1:
                held = replace(last, damaged=True)
                yield from (
                    replace(held, number=each) for each in range(last.number + 1, frame.number)
                )
            yield (last := frame)

    def decoded(self, number: int) -> int:
        """A frame's number in the file. One that is missing counts as the next."""
        past = bisect.bisect_right(self._ends, number)
        decoded = number - self._given[past]
        if past < len(self._ends):
            return min(decoded, self._ends[past] - self._given[past + 1])
        return decoded

    def is_decoded(self, number: int) -> bool:
        return self.decoded(number + 1) > self.decoded(number)

    def missing(self, start: int, stop: int) -> int:
        """How many of those frames lie in outages."""
        rooms = (outage.room for outage in self.found)
        return sum(len(range(max(room.start, start), min(room.stop, stop))) for room in rooms)

    def excusing(self, event: Event, delay_frames: int) -> Event:
        """At the start of a link. A damaged picture is no measure of what should have arrived."""
        frames = range(event.first_frame - delay_frames, event.last_frame + 1 - delay_frames)
        if event.origin is not Origin.LINK or not self.damaged.issuperset(frames):
            return event
        return replace(event, origin=Origin.UNKNOWN, detail="the source itself is damaged there")

    def as_decoded(self, event: Event) -> Event:
        first, last = self.decoded(event.first_frame), self.decoded(event.last_frame + 1) - 1
        return replace(event, first_frame=first, last_frame=max(first, last))

    def events(self, sent: "Outages", delay_s: float | None) -> list[Event]:
        """At the end of a link. An outage that is mostly in what was sent is the source's."""
        events = []
        for outage in (each for each in self.found if len(each.room) > FEW_FRAMES):
            origin = Origin.UNKNOWN if sent.found else Origin.LINK
            if delay_s is not None:
                unsent_s = sent._missing_s(outage.start_s - delay_s, outage.missing_s)
                origin = Origin.SOURCE if unsent_s > outage.missing_s / 2 else Origin.LINK
            events.append(outage_event(outage.number, outage.missing_s, origin))
        return events

    def _missing_s(self, start_s: float, length_s: float) -> float:
        """How much of that time lies in outages."""
        end_s = start_s + length_s
        return sum(
            max(0.0, min(end_s, each.start_s + each.missing_s) - max(start_s, each.start_s))
            for each in self.found
        )


def _lost_s(last: Frame | None, frame: Frame) -> float:
    if last is None or last.pts_s is None or frame.pts_s is None or frame.discontinuity:
        return 0.0
    lost = round((frame.pts_s - last.pts_s) * frame.format.fps) - 1
    is_loss = (last.damaged or frame.damaged) and 0 < lost <= FEW_FRAMES
    return lost / frame.format.fps if is_loss else 0.0
