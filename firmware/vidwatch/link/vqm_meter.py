"""Brings each second's VQM features of two ends together, and has them scored."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future

from vidwatch.link.source import SourceStream
from vidwatch.link.vqm.extractor import BlockFeatures, PendingSecond
from vidwatch.link.vqm.grid import second_frames
from vidwatch.link.vqm.score import WINDOW_SECONDS, VqmScore, VqmSecond, VqmWindow

PATIENCE_SECONDS = 5  # for the source's half to come
STALE_SECONDS = 20  # longer than the pause while work is shed


class VqmMeter:
    def __init__(
        self,
        source: SourceStream,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None,
    ) -> None:
        fps = source.plan.format.fps
        self.score: VqmScore | None = None
        self._scored: deque[int] = deque(maxlen=WINDOW_SECONDS)  # each second's last received frame
        self._fps, self._frames = fps, second_frames(fps)
        self._source, self._background, self._tally = source.frames, background, tally
        self._window = VqmWindow(fps)
        self._sent = source.seconds
        self._ati: deque[float | None] = deque(maxlen=self._frames)
        self._seen: deque[tuple[int, int, Future[BlockFeatures], list[float | None]]] = deque(
            maxlen=PATIENCE_SECONDS
        )
        self._scoring: Future[VqmScore | None] | None = None

    @property
    def first_frame(self) -> int:
        """The earliest received frame that counts in the score."""
        return self._scored[0] - round(self._fps) if self._scored else 0

    def add_received(
        self, number: int, source_number: int, ati: float | None, second: PendingSecond | None
    ) -> None:
        self._ati.append(ati)
        if second:
            features = self._background.submit(second.features)
            self._seen.append((number, source_number + 1 - self._frames, features, list(self._ati)))

    def advance(self, number: int) -> None:
        """Never waits: what is not ready is looked at again with the next frame."""
        if self._scoring is None and self._seen:
            self._start_scoring()
        if self._scoring is not None and self._scoring.done():
            self.score, self._scoring = self._scoring.result(), None
        if self._scored and number - self._scored[-1] > STALE_SECONDS * self._frames:
            self.score, self._scoring, self._window = None, None, VqmWindow(self._fps)
            self._scored.clear()

    def _start_scoring(self) -> None:
        number, first, received, received_ati = self._seen[0]
        if self._source.newest < first + self._frames - 1 or not received.done():
            return
        if first not in self._sent:
            if self._source.newest > first + 3 * self._frames:
                self._seen.popleft()
            return
        self._seen.popleft()
        if self._sent[first].grid == received.result().grid:
            frames = (self._source.get(n) for n in range(first, first + self._frames))
            source_ati = [frame.ati if frame else None for frame in frames]
            second = VqmSecond(self._sent[first], received.result(), source_ati, received_ati)
            if self._tally:
                self._tally(second)
            self._scored.append(number)
            self._scoring = self._background.submit(self._window.add, *second)
