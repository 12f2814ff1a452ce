"""The protected programme: the legs' average while both are good, else the good one (J.188 5.1)."""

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
        if verdict.failed is not Failed.NEITHER:
            self.on_air = verdict.better
        else:
            self.on_air = None if aligned and self._settings.average else 0
        if self.on_air is not None:
            self._send((a, b)[self.on_air].frame)
        elif self._emit:
            before = [
                leg.round_about(shot)[1] for leg, shot in zip(self._legs, (a, b), strict=True)
            ]
            shift = self._settings.shift_b
            weight = self._weigher.weight(
                noise_energies((a.luma, b.luma), (before[0], before[1]), shift)
            )
            average_into(a.frame, b.frame, weight, self._average)
            self._send(replace(self._average, time_s=a.frame.time_s, timecode=a.frame.timecode))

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
            self.on_air = verdict.better
        if self.on_air == leg or (self.on_air is None and not seen_before):
            self._send(shot.frame)

    def _send(self, frame: Frame) -> None:
        if self._emit:
            self._emit(replace(frame, format=self._average.format, number=self._count))
        self._count += 1
