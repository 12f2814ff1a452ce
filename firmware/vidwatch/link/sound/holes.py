"""Silences and dropouts on one channel of a link. They are timed to 10 ms, not summed by steps."""

from dataclasses import dataclass, replace

from vidwatch.audio import parameters as p
from vidwatch.audio.decide import EXACTLY, SoundFinding, Symptom
from vidwatch.audio.filters import STEP_S
from vidwatch.events import EventType, Origin
from vidwatch.link.sound.measure import ChannelRow

SILENCE = Symptom(EventType.SILENCE, "{where}", p.SILENCE_S, p.SOUND_BACK_S)
DROPOUT = Symptom(EventType.AUDIO_DROPOUT, "a hole in {where}", 0.0, p.DROPOUTS_JOIN_S)


@dataclass(slots=True)
class _Hole:
    start_s: float
    end_s: float
    sent_db: float
    gain_db: float
    began_in_step: bool  # the sound before it matched
    dead_s: float = 0.0
    hole_s: float = 0.0
    lowest_db: float = 0.0
    matches: int = 0  # steps in and after it

    def finding(self, symptom: Symptom, where: str) -> SoundFinding:
        figures = {name: getattr(self, name) for name in ("dead_s", "hole_s", "sent_db", "gain_db")}
        return SoundFinding(symptom, where, Origin.LINK, self.start_s, self.end_s, figures)


class HoleDecider:
    def __init__(self, where: str) -> None:
        self.silence: SoundFinding | None = None
        self.dropout: SoundFinding | None = None
        self._where = where
        self._hole: _Hole | None = None
        self._is_in_step = False
        self._heard_s = 0.0  # since the last hole
        self._dropout_until_s = 0.0

    @property
    def is_sound(self) -> bool:
        return self._hole is None and self._heard_s >= p.SOUND_BACK_S - EXACTLY

    def add(self, row: ChannelRow, time_s: float, is_other_sound: bool) -> None:
        """The pauses of a wrong programme are no holes."""
        match = max(row.match, row.crossed)
        if time_s >= self._dropout_until_s:
            self.dropout = None
        if (row.dead_s or row.hole_s) and (self.silence or not is_other_sound):
            self._deepen(row, time_s)
        else:
            self._heard_s += row.heard_s
        if hole := self._hole:
            hole.matches += match >= p.MATCHED
            if self._heard_s:
                self._end(hole, row, time_s)
        if row.heard_s > STEP_S / 2:
            self._is_in_step = match >= p.UNMATCHED

    def hear(self, is_heard: bool) -> None:
        """With no reference, sound still ends a silence. Its lack tells nothing."""
        self._heard_s = self._heard_s + STEP_S if is_heard else 0.0
        self.dropout = None
        if self.silence is None or self._heard_s >= p.SOUND_BACK_S - EXACTLY:
            self.silence = self._hole = None

    def _deepen(self, row: ChannelRow, time_s: float) -> None:
        hole, start_s = self._hole, time_s + row.from_s
        is_apart = self._heard_s > 0 or (
            row.heard_s > 0 and hole and start_s > hole.end_s + EXACTLY
        )
        if hole and is_apart and not self.silence:
            self._conclude(hole, time_s, hole.matches >= p.MATCHES_AFTER)
        hole = self._hole or _Hole(start_s, 0.0, row.sent_db, row.usual_gain_db, self._is_in_step)
        self._hole, self._heard_s, hole.end_s = hole, 0.0, time_s + row.to_s
        hole.dead_s, hole.hole_s = hole.dead_s + row.dead_s, hole.hole_s + row.hole_s
        hole.lowest_db = min(hole.lowest_db, row.lowest_db)
        if self.silence:
            self.silence = replace(self.silence, end_s=hole.end_s) if row.dead_s else self.silence
        elif (
            row.dead_s
            and hole.end_s - hole.start_s >= p.SILENCE_S - p.EDGES_S + row.doubt_s
            and hole.dead_s >= p.SILENCE_S * p.SILENCE_SHARE + row.doubt_s
        ):
            self.silence = hole.finding(SILENCE, self._where)

    def _end(self, hole: _Hole, row: ChannelRow, time_s: float) -> None:
        if self.silence:
            if self._heard_s >= p.SOUND_BACK_S - EXACTLY:
                self.silence = self._hole = None
        elif row.gain_db < hole.gain_db - p.HOLE_DB + p.AUDIBLE_DB:
            self._hole = None  # it was the start of a lower gain
        elif hole.matches >= p.MATCHES_AFTER or self._heard_s >= p.DROPOUT_SLACK_S - EXACTLY:
            self._conclude(hole, time_s, hole.matches >= p.MATCHES_AFTER)

    def _conclude(self, hole: _Hole, time_s: float, is_matched: bool) -> None:
        """A decoder that has run dry comes back with another delay, so true silence is enough."""
        self._hole = None
        is_silent = hole.lowest_db < p.MUTE_DB and 2 * hole.dead_s >= hole.hole_s
        if hole.hole_s and hole.began_in_step and (is_matched or is_silent):
            found = hole.finding(DROPOUT, self._where)
            self.dropout = replace(self.dropout, end_s=hole.end_s) if self.dropout else found
            self._dropout_until_s = time_s + p.DROPOUTS_JOIN_S
