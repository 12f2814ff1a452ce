"""Two lists of frames played through a pair."""

from dataclasses import dataclass, replace

from vidwatch.config.pairs import PairSettings
from vidwatch.engine.pair_replay import Outcome, replay
from vidwatch.engine.pair_store import FrameStore, Timing
from vidwatch.engine.pair_survey import survey


@dataclass
class Played:
    outcome: Outcome
    output: list
    readings: list

    @property
    def failures(self):
        return [(each.leg, each.first_frame, each.last_frame) for each in self.outcome.failures]

    @property
    def delays(self):
        return [each.delay_frames for each in self.outcome.delays]

    def blamed(self, frame):
        return {leg for leg, first, last in self.failures if first <= frame <= last}


def numbered(frames):
    return [replace(frame, number=n, time_s=n / frame.format.fps) for n, frame in enumerate(frames)]


def play(a, b, *, live=False, **options) -> Played:
    """As `vidwatch pair` does; or, with `live`, seeing only as far ahead as a box does."""
    a, b, settings = numbered(a), numbered(b), PairSettings(a="a", b="b", **options)
    timing = Timing.live(a[0].format.fps, settings.max_delay_s)
    route = None if live else survey(a, b, timing.reach, settings.shift_b)
    output, readings, copier = [], [], FrameStore()

    def emit(frame):
        output.append(copier.keep(frame))

    outcome = replay(a, b, settings, route, readings.append, emit, timing if live else None)
    return Played(outcome, output, readings)
