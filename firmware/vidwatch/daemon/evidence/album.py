"""An incident's stills: before, during and after, the worst frame, and what was sent."""

import math
from dataclasses import dataclass, field

from vidwatch.box.reels import Snapshot
from vidwatch.box.stills import Answer, SentStill, wire_ms
from vidwatch.daemon.evidence.pictures import outlined, sharp_jpeg
from vidwatch.daemon.evidence.site import Site
from vidwatch.events import EventType
from vidwatch.photo import Photo, jpeg, small_size
from vidwatch.report.evidence import WORST, Moment, StoredStill, WorstFrame

MARGIN_S = 0.3  # how far a fault's ends may be from where they were reported
SAME_PICTURE_S = 0.25
NEAR_S = 2.0  # a picture so near to a fault of sound belongs to it
RECEIVED, BESIDE = 1, 2  # in the files' names
WHY_NOT_SENT = {
    Answer.NOT_SHARED: "{peer} shares no pictures: its file lacks share_pictures: true.",
    Answer.NOT_KEPT: "{peer} had no picture of that moment.",
    Answer.NONE: "{peer} sent no still: the line was down or full, or its release is too old.",
}


@dataclass(slots=True)
class Album:
    site: Site
    type: EventType
    start_s: float
    files: dict[str, bytes]  # the incident's, until they are saved
    stills: dict[str, StoredStill] = field(default_factory=dict)  # by file
    worst: WorstFrame | None = None
    plainest: tuple[float, bytes] | None = None  # the worst frame, small
    lacks: list[str] = field(default_factory=list)
    to_ask: list[tuple[int, bool]] = field(default_factory=list)  # the peer's times; whether urgent
    awaited: dict[int, tuple[Moment, float]] = field(default_factory=dict)
    latest_offset_s: float | None = None  # since a link often comes back with another delay
    _best: Snapshot | None = None

    def look(self, end_s: float | None) -> None:
        """Hold on to the snapshot that shows it best, as the reels keep only a few."""
        reels = self.site.pair if self.type is EventType.LEG_FAILURE else self.site.reels
        own = self.site.reels.snapshots.copy() if self.site.reels else ()
        slack_s = MARGIN_S if self.type.is_picture else NEAR_S
        first_s, last_s = self.start_s - MARGIN_S, (end_s or math.inf) + slack_s
        shots = [
            each
            for each in filter(None, (self._best, *own, *(reels.snapshots.copy() if reels else ())))
            if first_s <= each.photo.time_s <= last_s
            # One that was merely asked for must be well within a fault of the picture.
            if each.type or not (end_s and self.type.is_picture and each.photo.time_s >= end_s)
        ]
        self._best = max(
            shots, key=lambda s: (s.type is self.type, bool(s.type), s.badness), default=None
        )

    def open(self, end_s: float) -> None:
        """`end_s` is the end of the fault so far."""
        if (reels := self.site.reels) is None:
            return
        shot, self._best, middle_s = self._best, None, (self.start_s + end_s) / 2
        earlier = reels.pictures.between(-math.inf, self.start_s - MARGIN_S)
        if earlier:
            self._add("before", earlier[-1][1])
        within_s = (end_s - self.start_s) / 2 + (0 if self.type.is_picture else NEAR_S)
        is_small = shot is None
        if self.type is EventType.NO_SIGNAL:
            shot = None
        elif is_small:
            photo = reels.pictures.nearest(middle_s, max(within_s, 0.1))
            shot = Snapshot(photo) if photo else None
        if shot is None:
            self._add_beside("during", min(middle_s, self.start_s + 1))
            return
        image, time_s = shot.photo.image(), shot.photo.time_s
        small = image.resize(small_size(shot.photo.format), reducing_gap=2)
        self.plainest = time_s, jpeg(small)
        self._keep(RECEIVED, "during", time_s, self.plainest[1])
        self._add_beside("during", time_s, shot.other)
        self.files[WORST] = sharp_jpeg(outlined(image, shot.damaged) if shot.damaged else image)
        offset_s = round(time_s - self.start_s, 2)
        self.worst = WorstFrame(
            offset_s=offset_s, is_full_size=not is_small, is_outlined=bool(shot.damaged)
        )

    def close(self, end_s: float) -> None:
        later = (
            self.site.reels.pictures.between(end_s + MARGIN_S, math.inf) if self.site.reels else []
        )
        if later:
            self._add("after", min(later, key=lambda each: abs(each[0] - end_s - 1))[1])

    def receive(self, time_ms: int, still: SentStill) -> None:
        moment, time_s = self.awaited.pop(time_ms)
        if still.answer is Answer.SENT:
            self._keep(BESIDE, moment, time_s, still.jpeg)
        elif moment == "during" and (beside := self.site.vantage.beside):
            self.lacks.append(WHY_NOT_SENT[still.answer].format(peer=beside.peer))

    def _add(self, moment: Moment, photo: Photo) -> None:
        self._keep(RECEIVED, moment, photo.time_s, jpeg(photo.image()))
        self._add_beside(moment, photo.time_s)

    def _add_beside(self, moment: Moment, time_s: float, photo: Photo | None = None) -> None:
        site, offset_s = self.site, self.site.vantage.offset_s
        if moment == "after" and self.latest_offset_s is not None:
            offset_s = self.latest_offset_s
        if site.vantage.beside is None:
            return
        if offset_s is None:
            self.lacks += ["Nothing was known of what was sent."] * (moment == "during")
        elif site.beside is None:
            self.awaited[time_ms := wire_ms(time_s - offset_s)] = moment, time_s
            self.to_ask.append((time_ms, moment == "during"))
        elif photo := photo or site.beside.pictures.nearest(time_s - offset_s, SAME_PICTURE_S):
            self._keep(BESIDE, moment, time_s, jpeg(photo.image()))

    def _keep(self, side: int, moment: Moment, time_s: float, picture: bytes) -> None:
        vantage, file = self.site.vantage, f"{moment}-{side}.jpg"
        name = str(vantage.input if side == RECEIVED else vantage.beside)
        offset_s = round(time_s - self.start_s, 2)
        self.stills[file] = StoredStill(input=name, moment=moment, offset_s=offset_s, file=file)
        self.files[file] = picture
