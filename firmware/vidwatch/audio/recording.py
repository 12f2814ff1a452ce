"""A file's sound, taken in as it is read, and what a lone box would find in it."""

import math
from dataclasses import dataclass

from vidwatch.audio.analyser import SoundAnalyser, SoundStep
from vidwatch.audio.content import Content, ContentNamer
from vidwatch.audio.events import SoundEvent
from vidwatch.audio.filters import STEP_S
from vidwatch.audio.judge import SoundJudge
from vidwatch.audio.measure import SoundMeter, SoundRow
from vidwatch.audio.score import loudness_score
from vidwatch.config.sound import SoundSettings
from vidwatch.events import Origin
from vidwatch.sound import Sound


@dataclass(frozen=True, slots=True)
class SoundResult:
    loudness_lufs: float | None
    loudness_range_lu: float | None
    true_peak_dbtp: float | None
    content: list[Content]  # all that is not a programme
    events: list[SoundEvent]
    delay_s: float | None = None  # these three are the link's
    gain_db: float | None = None
    lip_sync_ms: float | None = None


class SoundRecording:
    """To be compared later it must `keep` its steps, which take about 80 MB an hour a pair."""

    def __init__(self, settings: SoundSettings, keep: bool = False) -> None:
        self.settings = settings
        self.steps: list[tuple[SoundStep, SoundRow]] = []
        self._keep = keep
        self._analyser, self._meter = SoundAnalyser(), SoundMeter(None)
        self._judge, self._namer = SoundJudge(settings), ContentNamer(settings.silence_dbfs)
        self._events: list[SoundEvent] = []
        self._content: list[Content] = []
        self._span_s: tuple[float, float] | None = None

    def __bool__(self) -> bool:
        return self._span_s is not None

    @property
    def end_s(self) -> float:
        return self._analyser.end_s or 0.0

    def add(self, sound: Sound) -> None:
        self._take(self._analyser.add(sound))

    def lack(self, until_s: float) -> None:
        self._take(self._analyser.lack(until_s))

    def _take(self, steps: list[SoundStep]) -> None:
        for step in steps:
            row = self._meter.measure(step)
            self._span_s = self._span_s[0] if self._span_s else row.time_s, row.time_s + STEP_S
            self._events += self._judge.update(row)
            self._content += filter(None, [self._namer.update(row)])
            if self._keep:
                self.steps.append((step, row))

    def result(self) -> SoundResult:
        meter = self._meter.loudness
        events = [*self._events, *self._judge.open, *self.past_limits(Origin.UNKNOWN)]
        last = self._analyser.unfinished_peak()
        peaks = [meter.true_peak_dbtp, 20 * math.log10(last) if last else None]
        return SoundResult(
            meter.integrated_lufs,
            meter.range_lu,
            max((each for each in peaks if each is not None), default=None),
            [each for each in self._content if each.kind != "programme"],
            sorted(events, key=lambda event: event.start_s),
        )

    def past_limits(self, origin: Origin) -> list[SoundEvent]:
        """The standards limit the loudness of a whole programme, which a file is taken to be."""
        lufs = self._meter.loudness.integrated_lufs
        score = loudness_score(math.nan if lufs is None else lufs, self.settings, origin)
        if score.value <= 0 or self._span_s is None:
            return []
        detail = score.symptom.words.format(**score.figures)
        return [SoundEvent(score.symptom.type, origin, *self._span_s, detail, score.figures)]
