"""Fills an input's reels, or a pair's, on the thread that has the frames.

While nothing is wrong it takes only small photos and keeps rows. A frame is copied at full size
when a judge suspects it, and then again only for one that is plainly worse.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from vidwatch.box.reels import ALONE, Judged, Reels, Snapshot
from vidwatch.buffers import PLANES
from vidwatch.events import Event, EventType
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.judge.row import Row
from vidwatch.pair.difference import Difference
from vidwatch.pair.failures import Heard
from vidwatch.picture.analyser import AnalysedFrame, Symptoms
from vidwatch.picture.photos import full_photo, small_photo
from vidwatch.region import Shares

MOST_PHOTOS_A_SECOND, LEAST_PHOTOS_A_SECOND = 15, 4
# A link judges a frame a little after it came, so so much of its luma is kept.
PAST_S, PAST_BYTES = 1.2, 32e6
WORSE, SNAPSHOT_EVERY_S, EPISODE_GAP_S = 1.15, 0.1, 1.0


class _Episodes:
    """Keeps one snapshot for each run of frames that have one type of fault."""

    def __init__(self, reels: Reels) -> None:
        self._reels = reels
        self._seen_s: dict[object, float] = {}
        self._worst: dict[object, Snapshot] = {}

    def offer(
        self, key: object, time_s: float, badness: float, take: Callable[[], Snapshot | None]
    ) -> None:
        if time_s - self._seen_s.get(key, -math.inf) > EPISODE_GAP_S:
            self._worst.pop(key, None)
        self._seen_s[key], old = time_s, self._worst.get(key)
        if old and (badness <= WORSE * old.badness or time_s - old.photo.time_s < SNAPSHOT_EVERY_S):
            return
        if (new := take()) is None:
            return
        snapshots = self._reels.snapshots
        for at in (n for n, each in enumerate(tuple(snapshots)) if each is old):
            del snapshots[at]
        snapshots.append(new._replace(badness=badness))
        self._worst[key] = snapshots[-1]
        # Only the reels may keep a picture alive.
        for ended in [k for k, at_s in self._seen_s.items() if time_s - at_s > EPISODE_GAP_S]:
            self._worst.pop(ended, None)


class Witness:
    def __init__(self, reels: Reels) -> None:
        self._reels, self._episodes = reels, _Episodes(reels)
        self._latest: AnalysedFrame | None = None
        self._look: tuple[bool, ...] = ()

    def past_frames(self, format: VideoFormat) -> int:
        most = min(PAST_S * format.fps, PAST_BYTES / (format.width * format.height))
        return int(most) * self._reels.is_on

    def see(
        self,
        frame: AnalysedFrame,
        alone: Iterable[Event],
        lost_part: Callable[[], tuple[Shares, ...]],
        now_s: float,
    ) -> None:
        """`alone` are the events that last in its picture, watched with no reference."""
        reels, picture, seen, self._latest = self._reels, frame.picture, frame.symptoms, frame
        self._take_small_photo(frame)
        if not reels.is_on:
            return
        reels.rows[ALONE].add(
            now_s, Judged(frame.time_s, Row(picture.number, seen), picture.format)
        )
        for event in alone:
            if event.last_frame == picture.number:
                areas = lost_part if event.type is EventType.PICTURE_LOSS else tuple
                self._suspect(ALONE, event.type, Row(picture.number, seen), frame.time_s, areas)
        if reels.wants_snapshot:
            reels.wants_snapshot = False
            reels.snapshots.append(Snapshot(full_photo(picture, frame.time_s)))

    def judged(
        self,
        link: str,
        row: Row,
        time_s: float,
        suspect: EventType | None,
        damaged: Callable[[], tuple[Shares, ...]],
        now_s: float,
    ) -> None:
        if self._reels.is_on and self._latest:
            self._reels.rows[link].add(now_s, Judged(time_s, row, self._latest.picture.format))
            if suspect:
                self._suspect(link, suspect, row, time_s, damaged)

    def stop(self, links: Iterable[str], now_s: float) -> None:
        """The signal has ended, and its judges with it."""
        for judge in (ALONE, *links) if self._latest and self._reels.is_on else ():
            self._reels.rows[judge].add(now_s, Judged(now_s, None))
        self._latest = self._reels.latest = None

    def _take_small_photo(self, frame: AnalysedFrame) -> None:
        """A sudden change gets one of its own, so that no short fault falls between two."""
        reels, seen, fps = self._reels, frame.symptoms, frame.picture.format.fps
        look, self._look = self._look, (seen.lost, seen.discoloured, seen.damaged)
        every = math.ceil(fps / (MOST_PHOTOS_A_SECOND if reels.is_on else LEAST_PHOTOS_A_SECOND))
        if frame.picture.number % every == 0 or look != self._look or reels.latest is None:
            reels.latest = photo = small_photo(frame.picture, frame.time_s)
            if reels.is_on:
                reels.pictures.add(frame.time_s, photo, photo.size)

    def _suspect(
        self,
        judge: str,
        type: EventType,
        row: Row,
        time_s: float,
        damaged: Callable[[], tuple[Shares, ...]],
    ) -> None:
        def take() -> Snapshot | None:
            assert self._latest
            picture = self._latest.picture
            if picture.number == row.number:
                return Snapshot(full_photo(picture, time_s), type, damaged=damaged())
            luma = picture.earlier(picture.number - row.number)
            small = self._reels.pictures.nearest(time_s, PAST_S)
            if luma is None or small is None:
                return None
            # Chroma is not kept, so it comes from the nearest small photo.
            kept = PLANES.take(luma.shape)
            kept[:] = luma
            return Snapshot(replace(small, time_s=time_s, luma=kept), type, damaged=damaged())

        self._episodes.offer((judge, type), time_s, _badness(type, row), take)


class PairWitness:
    def __init__(self, reels: Reels) -> None:
        self._reels, self._episodes = reels, _Episodes(reels)

    def heard(self, heard: Heard | None, format: VideoFormat, time_s: float, now_s: float) -> None:
        if self._reels.is_on:
            self._reels.rows[ALONE].add(now_s, Judged(time_s, heard, format))

    def failed(self, frame: Frame, other: Frame | None, difference: Difference | None) -> None:
        def take() -> Snapshot:
            damaged = difference.areas if difference else ()
            beside = small_photo(other, other.time_s) if other else None
            return Snapshot(
                full_photo(frame, frame.time_s), EventType.LEG_FAILURE, 0, damaged, beside
            )

        if self._reels.is_on:
            harm = float(difference.energy.sum()) if difference else 0.0
            self._episodes.offer(ALONE, frame.time_s, harm, take)


def _badness(type: EventType, row: Row) -> float:
    """It only ranks the frames of one episode."""
    seen: Symptoms = row.seen
    match type:
        case EventType.FREEZE:
            return row.due_error
        case EventType.PICTURE_LOSS:
            return seen.blank
        case EventType.BLOCKY:
            return seen.blockiness or 0.0
        case EventType.COLOUR:
            return row.colour_error or 0.0
        case EventType.QUALITY:
            return row.mse or 0.0
    return row.error
