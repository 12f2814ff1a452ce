"""Decides which state each frame is in, from the scores of the frames round it.

Of all paths through the states, it keeps the one that has been decided and, for each other state,
the best that leaves it for that one. A rival whose lead has paid the cost of the change takes over,
from the frame at which it left. So costs hold precedence, least lengths and the gaps to bridge.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from vidwatch.link.judge.row import Row

SOUND = -1  # the state whose score is always 0


class Scored(NamedTuple):
    row: Row
    scores: tuple[float, ...]


class Takeover(NamedTuple):
    state: int
    steps: list[Scored]  # from the frame at which it began


class Viterbi:
    def __init__(
        self,
        states: int,
        step_s: float,
        longest: int,
        cost_s: Callable[[int, int, list[Scored]], float],
    ) -> None:
        """`cost_s` takes the present state, a rival and the rival's frames."""
        self.state = SOUND
        self.given_up = 0  # rivals to a sound path that had a lead and lost it
        self._step_s, self._cost_s = step_s, cost_s
        self._steps: deque[Scored] = deque(maxlen=longest)
        self._rivals = range(SOUND, states)
        self._leads_s = [0.0] * (states + 1)  # the last is SOUND's
        self._ages = [0] * (states + 1)
        self._most_s = 0.0

    @property
    def is_clear(self) -> bool:
        """No rival has a lead."""
        return not self._steps

    def is_doubting(self, state: int) -> bool:
        return self._leads_s[state] > 0

    def add(self, step: Scored) -> list[Takeover]:
        if self.state == SOUND and not self._steps and max(step.scores) <= 0:
            return []
        changes, waiting = [], [step]
        while waiting:
            if change := self._advance(waiting.pop(0)):
                changes.append(change)
                self.restart(change.state)
                # The others race the new state over the frames since it began.
                waiting = change.steps[1:] + waiting
        return changes

    def conclude(self) -> list[Scored]:
        """The frames that are still in doubt are the present state's no longer."""
        doubtful = list(self._steps)
        self.restart(SOUND)
        return doubtful

    def restart(self, state: int) -> None:
        self.state, self._most_s = state, 0.0
        self._steps.clear()
        self._leads_s, self._ages = [0.0] * len(self._rivals), [0] * len(self._rivals)

    def _advance(self, step: Scored) -> Takeover | None:
        self._steps.append(step)
        scores, leads_s, ages = (*step.scores, 0.0), self._leads_s, self._ages
        for rival in self._rivals:
            leads_s[rival] = max(
                0.0, leads_s[rival] + self._step_s * (scores[rival] - scores[self.state])
            )
            ages[rival] = ages[rival] + 1 if leads_s[rival] else 0
        best = max((*range(len(step.scores)), SOUND), key=leads_s.__getitem__)
        if not leads_s[best]:
            self.given_up += self.state == SOUND and self._most_s >= 0.99 * self._step_s
            self.restart(self.state)
            return None
        self._most_s = max(self._most_s, leads_s[best])
        # A fault that is over ends whether or not the next has shown itself.
        for rival in (best, SOUND) if best == SOUND or leads_s[best] > leads_s[SOUND] else (SOUND,):
            steps = list(self._steps)[-ages[rival] :]
            if ages[rival] and leads_s[rival] >= self._cost_s(self.state, rival, steps) - 1e-9:
                return Takeover(rival, steps)
        return None
