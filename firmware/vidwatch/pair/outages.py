"""A recorded leg's outages, filled as a decoder fills them, so that the delay outlasts them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from vidwatch.frame import Frame
from vidwatch.pair.failures import Failure
from vidwatch.pair.replay import Outcome


class Outages:
    def __init__(self) -> None:
        self._fills: list[range] = []

    def filled(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Numbered afresh, with the last picture held and marked as damaged."""
        number, last = 0, None
        for frame in frames:
            if last and frame.missing_s:
                fill = range(number, number + round(frame.missing_s * frame.format.fps))
                self._fills.append(fill)
                yield from (replace(last, number=each, damaged=True) for each in fill)
                number = fill.stop
            yield frame if frame.number == number else replace(frame, number=number)
            number, last = number + 1, frame

    def as_decoded(self, outcome: Outcome, fps: float) -> Outcome:
        """Counted in this leg's own frames."""
        return replace(
            outcome,
            frames=self._decoded(outcome.frames),
            delays=[replace(d, first_frame=self._decoded(d.first_frame)) for d in outcome.delays],
            failures=[self._failure(each, fps) for each in outcome.failures],
        )

    def _failure(self, failure: Failure, fps: float) -> Failure:
        start, stop, event = failure.first_frame, failure.last_frame + 1, failure.event
        if filled := stop - start - (self._decoded(stop) - self._decoded(start)):
            event = replace(
                event, detail=f"{filled / fps:.2f} s are missing", missing_s=filled / fps
            )
        return Failure(failure.leg, event, self._decoded(start), self._decoded(stop - 1))

    def _decoded(self, number: int) -> int:
        """A frame's number in the file. One that was filled in counts as the next."""
        return number - sum(len(range(fill.start, min(fill.stop, number))) for fill in self._fills)
