"""What a sound is: a programme, silence, line-up tone or data. None of them is a fault."""

from dataclasses import dataclass

from vidwatch.audio import parameters as p
from vidwatch.audio.data import PCM, data_name
from vidwatch.audio.filters import STEP_S
from vidwatch.audio.measure import SoundRow


@dataclass(slots=True)
class Content:
    kind: str  # "programme", "silence", "tone" or "data"
    detail: str
    start_s: float
    end_s: float


class ContentNamer:
    """A new kind is believed once it has lasted, so that a held note is no tone."""

    def __init__(self, silence_dbfs: float) -> None:
        self.content: Content | None = None
        self._silence_dbfs = silence_dbfs
        self._next: Content | None = None
        self._tone = 0.0, 0.0  # the frequency and level with which it began

    def update(self, row: SoundRow) -> Content | None:
        """Returns the content that begins, if one does. Its end moves on while it lasts."""
        (kind, detail), end_s = self._name(row), row.time_s + STEP_S
        if self.content and (self.content.kind, self.content.detail) == (kind, detail):
            self.content.end_s, self._next = end_s, None
            return None
        if self._next is None or (self._next.kind, self._next.detail) != (kind, detail):
            self._next = Content(kind, detail, row.time_s, end_s)
        self._next.end_s = end_s
        if end_s - self._next.start_s < p.NAMED_AFTER_S[kind] - STEP_S / 2:
            return None
        self.content, self._next = self._next, None
        return self.content

    def _name(self, row: SoundRow) -> tuple[str, str]:
        if types := set(row.data) - {PCM}:
            return "data", data_name(max(types))
        if (level := max(row.level_db)) < self._silence_dbfs:
            return "silence", ""
        if not row.tone_hz:
            return "programme", ""
        if abs(row.tone_hz - self._tone[0]) > p.TONE_HZ or abs(level - self._tone[1]) > p.TONE_DB:
            self._tone = row.tone_hz, level
        return "tone", "{:.0f} Hz at {:.0f} dBFS".format(*self._tone)
