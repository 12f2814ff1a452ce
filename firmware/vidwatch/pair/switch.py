"""The protected programme: the legs' average while both are good, else the good one (J.188 5.1).

While the judge is unsure which leg is the good one, the two are mixed, so that the damaged one is
never alone on air for a guess.
"""

from collections.abc import Callable
from dataclasses import replace

from vidwatch.config.pairs import PairSettings
from vidwatch.frame import Frame
from vidwatch.pair.judge import Failed, LegVerdict
from vidwatch.pair.legs import Leg, LegMatch, Shot
from vidwatch.pair.pixels import average_into, frame_like
from vidwatch.pair.weights import Weigher, noise_energies

Emit = Callable[[Frame], None]  # the frame is valid only during the call


class LegSwitch:
    def __init__(
        self, legs: tuple[Leg, Leg], like: Frame, settings: PairSettings, emit: Emit | None
    ) -> None:
        self.on_air: int | None = 0  # the leg in use, or None for both
        self._legs, self._settings, self._emit = legs, settings, emit
        self._weigher = Weigher(like.format.fps)
        self._average = frame_like(like)
        self._count = 0

    def pair(self, a: Shot, b: Shot, verdict: LegVerdict, aligned: bool) -> None:
        share_a: float | None = verdict.share_a
        if not aligned:  # a mix would show two moments at once
            share_a = float(verdict.failed is not Failed.A)
        elif verdict.failed is Failed.NEITHER:
            share_a = None if self._settings.average else 1.0
        self.on_air = 0 if share_a == 1 else 1 if share_a == 0 else None
        if self.on_air is not None:
            self._send((a, b)[self.on_air].frame)
        elif self._emit:
            weight = self._weight(a, b) if share_a is None else share_a
            average_into(a.frame, b.frame, weight, self._average)
            self._send(replace(self._average, time_s=a.frame.time_s, timecode=a.frame.timecode))

    def _weight(self, a: Shot, b: Shot) -> float:
        before = self._legs[0].round_about(a)[1], self._legs[1].round_about(b)[1]
        energies = noise_energies((a.luma, b.luma), before, self._settings.shift_b)
        return self._weigher.weight(energies)

    def each_of_a(self, match: LegMatch, verdict: LegVerdict) -> None:
        """For a frame with no partner, when the output has one frame for each of A's."""
        shot = match.shots[0]
        if shot and verdict.failed is Failed.A:
            shot = self._legs[1].get(match.slots[1]) or shot
        if shot:
            self._send(shot.frame)

    def each_picture(self, match: LegMatch, verdict: LegVerdict, seen_before: bool) -> None:
        """For a frame with no partner, when the output has each picture once."""
        leg = int(match.shots[0] is None)
        shot = match.shots[leg]
        assert shot is not None
        if match.other_is_silent:
            self.on_air = leg
        elif verdict.failed in (Failed.A, Failed.B):
            self.on_air = int(verdict.failed is Failed.A)
        if self.on_air == leg or (self.on_air is None and not seen_before):
            self._send(shot.frame)

    def _send(self, frame: Frame) -> None:
        if self._emit:
            self._emit(replace(frame, format=self._average.format, number=self._count))
        self._count += 1
