"""A received picture that is wrong but neither frozen nor blank: mismatch, corruption or blocks.

One fault often shows all three in turn, so they share a spell, and its frames vote on the type.
"""

from collections import Counter

from vidwatch.detect.comparison import Comparison
from vidwatch.detect.damage import Damage, DamageFinder
from vidwatch.detect.spell import Spell, Tracker
from vidwatch.events import EventType
from vidwatch.measure.aligner import Pairing

MISMATCH, CORRUPTION, BLOCKY = EventType.MISMATCH, EventType.CORRUPTION, EventType.BLOCKY
SCRAMBLED = 8.5  # mean probe error; unrelated pictures give about 12
GAPS_S = {MISMATCH: 0.4, CORRUPTION: 0.08, BLOCKY: 0.6}
MISMATCH_S, BLOCKY_S = 0.3, 0.2  # how long each must last
WIDESPREAD = 0.5


class LinkBreakup(Tracker):
    def __init__(self, fps: float) -> None:
        super().__init__()
        self._fps = fps
        self._finder = DamageFinder()
        self._votes: Counter[EventType] = Counter()
        self._latest: EventType | None = None

    @property
    def is_mismatch(self) -> bool:
        return self.spell is not None and self._latest is MISMATCH

    def update(self, frame: Comparison, pairing: Pairing | None) -> bool:
        """Whether this frame is wrong."""
        kind, detail = self._classify(frame, pairing) if pairing else (MISMATCH, "")
        if kind is None:
            self.pass_over(frame.number)
            return False
        if self.spell is None:
            self._votes.clear()
        self._votes[kind] += 1
        self._latest = kind
        spell = self.extend(frame.number)
        if (winner := self._winner(spell)) not in (None, spell.type):
            spell.type, spell.detail = winner, detail if winner is kind else ""
        return True

    def pass_over(self, number: int) -> None:
        if self.spell:
            self.close_after(round(GAPS_S[self._votes.most_common(1)[0][0]] * self._fps), number)

    def _classify(self, frame: Comparison, pairing: Pairing) -> tuple[EventType | None, str]:
        seen, sent = frame.symptoms, pairing.source.look
        damage = Damage(0, 0)
        if frame.registered:
            damage = self._finder.find(pairing.errors, frame.mse, pairing.source.plan.probe_grid)
        if not pairing.alike and (not frame.registered or damage.share > WIDESPREAD):
            return MISMATCH, ""
        is_blocky = seen.blocky and not sent.blocky and sent.blockiness is not None
        if is_blocky:
            return BLOCKY, seen.where
        if damage.strength >= 1:
            return CORRUPTION, damage.where
        return None, ""

    def _winner(self, spell: Spell) -> EventType | None:
        kind, votes = self._votes.most_common(1)[0]
        least = {MISMATCH: MISMATCH_S, BLOCKY: BLOCKY_S}.get(kind, 0) * self._fps
        return kind if votes >= least else None
