"""Repeats and jumps that each pass alone, and add up to judder when they keep coming."""

from collections import deque

from vidwatch.events import EventType
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.row import Row
from vidwatch.link.judge.score import has_drifted, is_repeat
from vidwatch.picture.analyser import Symptoms
from vidwatch.tracking import RunTracker


class JudderTracker(RunTracker):
    def __init__(self, fps: float) -> None:
        super().__init__(type=EventType.JUDDER)
        self._fps = fps
        # For each recent frame: its number, and whether it was new at each end.
        self._window: deque[tuple[int, bool, bool]] = deque()
        self._sent = self._seen = 0
        self._jumps: deque[tuple[int, float]] = deque(maxlen=p.JUMPS)
        self._until = -1  # the frame after which jumps that have stopped are over

    def update(self, row: Row, sent: Symptoms, last_fault: int) -> None:
        """Take a frame that has no other fault."""
        number, least = row.number, min(p.LEAST_PICTURES, p.LEAST_SHARE * row.sent_fps)
        if abs(row.slip_s) >= p.JUMP_S and number - last_fault > p.AFTER_FAULT_S * self._fps:
            self._jump(number, row.slip_s)
        is_new = sent.motion > p.PLAIN_MOTION and not sent.still and row.is_first_showing
        # What moved may lie in a part, or in a field, that the link rightly leaves out.
        fits = row.is_due if row.partial else not has_drifted(row)
        is_right = row.registered and fits and row.is_even and row.is_first_showing
        is_shown = not is_repeat(row) or (is_right and (row.partial or row.is_rough))
        self._window.append((number, is_new, is_shown))
        self._sent, self._seen = self._sent + is_new, self._seen + is_shown
        while number - self._window[0][0] >= p.CADENCE_S * self._fps:
            _, was_new, was_shown = self._window.popleft()
            self._sent, self._seen = self._sent - was_new, self._seen - was_shown
        most = min(self._fps, row.sent_fps)
        if self._sent < 0.4 * p.CADENCE_S * most:  # too still to tell
            self.close_after(max(round(p.STALE_S * self._fps), self._until - number), number)
        elif (pictures := most * min(1, self._seen / self._sent)) < least:
            self._slow(
                f"{pictures:.0f} pictures a second arrive, of {row.sent_fps:.0f}", self._fps < least
            )
        elif number > self._until:
            self.close()

    def close(self) -> None:
        if self.run:
            self._forget()
        super().close()

    def interrupt(self) -> None:
        """Another fault, or a gap: the repeats so far may belong to that."""
        self._window.clear()
        self._sent = self._seen = 0

    def _forget(self) -> None:
        self.interrupt()
        self._jumps.clear()

    def _slow(self, detail: str, is_format: bool) -> None:
        repeats = [number for number, is_new, is_shown in self._window if is_new and not is_shown]
        holds = sum(number - 1 not in repeats for number in repeats)
        if is_format:
            self.extend(self._window[-1][0], self._window[0][0], detail)
        elif holds >= p.LEAST_REPEATS or (self.run and repeats):
            self.extend(repeats[-1], repeats[0], detail)

    def _jump(self, number: int, slip_s: float) -> None:
        self._jumps.append((number, slip_s))
        jumps = [at for at, _ in self._jumps if number - at < p.JUMPS_WITHIN_S * self._fps]
        replays = [
            at
            for at, back_s in self._jumps
            if back_s >= p.REPLAY_S and number - at < p.REPLAYS_WITHIN_S * self._fps
        ]
        if len(replays) >= p.REPLAYS and replays[-1] == number:
            self.extend(number, replays[0], f"the last {slip_s:.1f} s keep being played again")
            jumps = replays
        elif len(jumps) >= p.JUMPS:
            self.extend(number, jumps[0], f"the picture keeps jumping, by {abs(slip_s):.1f} s")
        if self.run and len(jumps) > 1:
            self._until = number + round(1.5 * (number - jumps[-2]))
