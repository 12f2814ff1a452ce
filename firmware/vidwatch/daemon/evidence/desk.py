"""Between the main thread, which calls `turn` and never waits, and the one that calls `work`."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from vidwatch.alarms.active import AlarmChange
from vidwatch.box.core import BoxCore
from vidwatch.box.reels import Reels
from vidwatch.box.routes import Routes
from vidwatch.box.stills import MOST_BYTES, Answer, SentStill, time_near
from vidwatch.box.vantage import vantages_of
from vidwatch.config.box import BoxSettings
from vidwatch.config.names import End
from vidwatch.daemon.evidence.album import SAME_PICTURE_S
from vidwatch.daemon.evidence.keeper import EvidenceKeeper
from vidwatch.daemon.evidence.site import Sighting
from vidwatch.flight.recording import Pause
from vidwatch.photo import jpeg
from vidwatch.report.records import Second
from vidwatch.status import SubjectKind

MOST_JOBS = 2000  # over three minutes of a disk that does not answer
KEEP_UP_EVERY_S = 0.25
MOST_WAITING_SECONDS = 30
SENT_QUALITY = 60  # 5 to 12 kB, which takes a few seconds to send


class EvidenceDesk:
    def __init__(self, state_dir: Path, pause: Pause = lambda: None) -> None:
        self._keeper = EvidenceKeeper(state_dir, pause)
        self._jobs: deque[Callable[[], None]] = deque(maxlen=MOST_JOBS)
        self._answers: deque[tuple[str, int, SentStill]] = deque(maxlen=MOST_JOBS)  # by input
        self._now_s, self._had_faults = 0.0, True
        self._pause, self._heard_s = pause, 0.0
        self._waiting_seconds = 0

    @property
    def problems(self) -> tuple[str, ...]:
        return self._keeper.problems

    @property
    def has_work(self) -> bool:
        """Measurements alone may wait a while."""
        jobs = len(self._jobs)
        return self._keeper.has_incidents or jobs > min(self._waiting_seconds, MOST_WAITING_SECONDS)

    def turn(
        self,
        core: BoxCore,
        changes: Sequence[AlarmChange],
        settings: BoxSettings,
        reels: Mapping[tuple[SubjectKind, str], Reels],
        now_s: float,
    ) -> None:
        """After each turn of the alarm board."""
        routes, faults = core.routes, core.judged
        if faults or changes or self._had_faults:
            measured = {key: link.settings for key, link in routes.measured.items()}
            box = settings, vantages_of(settings, routes), reels, measured
            self._jobs.append(partial(self._keeper.see, Sighting(now_s, faults, changes, *box)))
        self._now_s, self._had_faults = now_s, bool(faults)
        self._fetch_stills(routes, now_s)
        for name in settings.inputs:
            shared = reels["input", name] if settings.share_pictures else None
            for time_ms in routes.feeds[End(None, name)].still_sender.take_questions():
                self._jobs.append(partial(self._answer, name, time_ms, shared))
        while self._answers:
            name, time_ms, still = self._answers.popleft()
            if feed := routes.feeds.get(End(None, name)):
                feed.still_sender.answer(time_ms, still)

    def measure(self, seconds: list[Second]) -> None:
        """For any thread."""
        self._jobs.append(partial(self._keeper.measure, seconds))
        self._waiting_seconds += 1

    def work(self, *, is_last: bool = False) -> None:
        self._keeper.work(self._do_jobs(), is_last=is_last, meanwhile=self._while_coding)

    def _while_coding(self) -> None:
        """On a busy box a few clips take longer to code than the reels keep the next fault."""
        self._pause()
        if self._now_s - self._heard_s >= KEEP_UP_EVERY_S:
            self._keeper.keep_up(self._do_jobs())

    def _do_jobs(self) -> float:
        """The time up to which the keeper has then heard everything."""
        self._heard_s, self._waiting_seconds = self._now_s, 0
        while self._jobs:
            self._jobs.popleft()()
        return self._heard_s

    def _fetch_stills(self, routes: Routes, now_s: float) -> None:
        keeper = self._keeper
        while keeper.questions:
            key, time_ms, is_urgent = keeper.questions.popleft()
            if link := routes.measured.get(key):
                link.stills.ask(time_ms, now_s, is_urgent=is_urgent)
            else:
                self._jobs.append(partial(keeper.receive, key, time_ms, SentStill(Answer.NONE)))
        for key, link in routes.measured.items():
            self._jobs += (partial(keeper.receive, key, *each) for each in link.stills.take(now_s))

    def _answer(self, name: str, time_ms: int, reels: Reels | None) -> None:
        still = SentStill(Answer.NOT_KEPT if reels else Answer.NOT_SHARED)
        if reels and (
            photo := reels.pictures.nearest(time_near(time_ms, self._now_s), SAME_PICTURE_S)
        ):
            picture = jpeg(photo.image(), SENT_QUALITY)
            still = SentStill(Answer.SENT, picture) if len(picture) <= MOST_BYTES else still
        self._answers.append((name, time_ms, still))
