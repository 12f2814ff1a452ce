"""The judge of a sound with no reference. Its events depend only on its rows and its settings."""

from vidwatch.audio.decide import Decider
from vidwatch.audio.events import SoundEvent, SoundEvents
from vidwatch.audio.measure import SoundRow
from vidwatch.audio.score import limit_scores, phase_scores, silence_scores
from vidwatch.config.sound import SoundSettings
from vidwatch.events import EventType, Origin
from vidwatch.sound import LFE, speakers


def watched_channels(row: SoundRow) -> int:
    return sum(each is not LFE for each in speakers(len(row.level_db), row.mask))


class SoundJudge:
    def __init__(self, settings: SoundSettings) -> None:
        self.absent: set[EventType] = set()  # what the last row showed not to be there
        self._settings = settings
        self._decider, self._events = Decider(), SoundEvents()

    @property
    def open(self) -> list[SoundEvent]:
        return self._events.open

    def update(self, row: SoundRow) -> list[SoundEvent]:
        """Returns the events that have ended."""
        scorers = silence_scores, phase_scores, limit_scores
        scores = [
            each for scorer in scorers for each in scorer(row, self._settings, Origin.UNKNOWN)
        ]
        self.absent = self._decider.add(scores, row.time_s)
        return self._events.update(self._decider.findings, watched_channels(row), row.time_s)
