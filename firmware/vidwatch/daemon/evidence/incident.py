"""One fault's evidence, gathered step by step while it is still on the reels.

It begins before anyone knows whether the fault will be an alarm, and is saved only once it is.
"""

import math
from collections.abc import Iterable

from vidwatch.alarms.active import AlarmChange
from vidwatch.alarms.spans import Key, key_of
from vidwatch.box.reels import MEDIA_S
from vidwatch.box.stills import PATIENCE_S
from vidwatch.daemon.evidence.album import Album
from vidwatch.daemon.evidence.clip import Cut, clip_of
from vidwatch.daemon.evidence.site import Site
from vidwatch.daemon.evidence.takes import BODY_S, LEAD_S, Takes
from vidwatch.events import Alarm, Severity
from vidwatch.flight.heading import Heading, Stated
from vidwatch.flight.recording import FILE_NAME, FlightRecording, Pause
from vidwatch.identity import release
from vidwatch.report.availability import OUTAGE_S
from vidwatch.report.evidence import CLIP, INDEX, PACKETS, Evidence, Reading
from vidwatch.report.records import Second

CLIP_S = 5.0  # before the fault and after it, and of each end of a long one
FILLED_S = 0.3  # by when the reels hold a moment
CHOOSE_AFTER_S = 2.0  # by now a brief fault has cleared, and its span is known
FINISH_AFTER_S = OUTAGE_S + 2.0  # the seconds after an outage are settled that late
LATEST_START_S = 15.0  # a fault that is noticed later than this has left the reels
PACKETS_S, MOST_PACKET_BYTES = 2.0, 8_000_000  # on each side of its start
FIRST_STATED, LAST_STATED = 200, 50
FIRST_SECONDS, LAST_SECONDS = 90, 30
NO_PYAV = "There is no clip, since PyAV is not installed: install vidwatch with its [video] extra."
NO_MEMORY = "The clip was not kept, because too many faults were open at once."
TOO_LATE = "The box was too busy to save all the pictures while it still had them."


class Incident:
    def __init__(self, key: Key, site: Site, start_s: float, now_s: float) -> None:
        self.key, self.site, self.start_s = key, site, start_s
        self.alarm: Alarm | None = None  # at its worst; None until the fault is raised
        self.files: dict[str, bytes] = {}  # that wait to be saved
        self.album = Album(site, key[1], start_s, self.files)
        self.is_finished = False
        self._noticed_s, self._anchor_s = now_s, max(start_s, now_s - LATEST_START_S)
        self._cleared: tuple[float, float] | None = None  # its end, and when that became known
        self._judge = site.judge_of(key[1])
        self._takes = Takes(self._judge[1], start_s) if self._judge else None
        self._stated: dict[object, Stated] = {}
        self._seconds: list[Second] = []
        self._opening: Cut | None = None
        self._closing: Cut | None = None
        self._is_coding = False
        self._done: set[str] = set()  # of the steps that are taken once
        self._stale: set[str] = set()  # of the files that are made from what has been gathered
        if site.reels:
            site.reels.wants_snapshot = True

    @property
    def is_alarm(self) -> bool:
        return self.alarm is not None and self.alarm.severity is Severity.ALARM

    @property
    def owes_clip(self) -> bool:
        return self.is_alarm and (CLIP in self._stale or self._is_coding)

    @property
    def has_cleared(self) -> bool:
        return self._cleared is not None

    @property
    def end_s(self) -> float | None:
        """Until its alarm clears, the fault may yet come back."""
        if self._cleared:
            return self._cleared[0]
        own = [each for each in self._stated.values() if key_of(each.fault) == self.key]
        ends = [each.fault.end_s or each.ended_s for each in own]
        return None if None in ends else max(filter(None, ends), default=None)

    @property
    def size(self) -> int:
        cuts = (each.size for each in (self._opening, self._closing) if each)
        return sum(cuts) + sum(map(len, self.files.values()))

    def tell(self, change: AlarmChange, now_s: float) -> None:
        if change.alarm.severity is Severity.ALARM or not self.is_alarm:
            if not self.is_alarm and "open" in self._done:
                self._stale |= {FILE_NAME, INDEX}
            self.alarm = change.alarm
        if change.end is not None and self._cleared is None:
            self._cleared = self.start_s + (change.end - change.alarm.since).total_seconds(), now_s

    def state(self, stated: Iterable[Stated]) -> None:
        """Take the box's faults of late."""
        own = (each for each in stated if each.fault.subject == self.key[0])
        self._stated |= {each.fault.identity: each for each in own}
        for identity in list(self._stated)[FIRST_STATED:-LAST_STATED]:
            if self._stated[identity].ended_s is not None:
                del self._stated[identity]

    def measure(self, seconds: Iterable[Second]) -> None:
        """The fault's beginning, and the latest half minute, which is in the end its end."""
        whole = self.key[0].partition("/")[0]  # for one leg of a pair, the pair
        self._seconds += (each for each in seconds if each.subject == whole)
        del self._seconds[FIRST_SECONDS:-LAST_SECONDS]

    def gather(self, now_s: float, pause: Pause, *, is_last: bool = False) -> None:
        """If `is_last`, whatever there is is taken now."""

        def is_due(step: str, at_s: float) -> bool:
            if step in self._done or (now_s < at_s and not is_last):
                return False
            self._done.add(step)
            return True

        end_s = self.end_s
        if self._takes:
            self._takes.gather(end_s, now_s)
        if "open" not in self._done:
            self.album.look(end_s)
        if is_due("open", self._noticed_s + CHOOSE_AFTER_S):
            if self.site.reels and now_s > self._noticed_s + MEDIA_S - CLIP_S:
                self.note(TOO_LATE)
            self.album.open(min(end_s or now_s, self._anchor_s + CLIP_S))
            self._cut_packets()
            self._stale |= {FILE_NAME, INDEX}
        if is_due("opening", self._anchor_s + CLIP_S + FILLED_S):
            self._opening = self._cut(
                self._anchor_s - CLIP_S, self._anchor_s + CLIP_S, now_s, pause
            )
            self._stale |= {CLIP} if end_s is None or is_last else set()
        if end_s is None and is_due("body", self.start_s + BODY_S):
            self._stale |= {FILE_NAME, INDEX}
        if end_s is not None and (is_last or now_s >= end_s + CLIP_S + FILLED_S):
            self._cut_closing(end_s, now_s, pause)
        if self._cleared and is_due("close", self._cleared[1] + CHOOSE_AFTER_S):
            self.album.close(self._cleared[0])
            self._stale |= {FILE_NAME, INDEX}
        if self._cleared and is_due("finish", self._cleared[1] + FINISH_AFTER_S):
            self._stale.add(INDEX)
        self.is_finished = "finish" in self._done and (
            not self.album.awaited or now_s > (end_s or now_s) + 2 * PATIENCE_S
        )

    def make_files(self, now_s: float, pause: Pause) -> None:
        """All but the clip. The index comes last, so that it names nothing unsaved."""
        if FILE_NAME in self._stale:
            self.files[FILE_NAME] = self._recording(now_s).encode(pause)
        if self.files or self._stale - {CLIP}:
            self.files.pop(INDEX, None)
            self.files[INDEX] = self._index().model_dump_json().encode()
        self._stale &= {CLIP}
        if "finish" in self._done and not self.owes_clip:
            self._opening = self._closing = self._takes = None

    def make_clip(self, pause: Pause) -> None:
        """`pause` may gather more of this very incident, and a later clip then has that."""
        cuts = [each for each in (self._opening, self._closing) if each]
        if cuts and self.album.plainest:
            cuts[0].include(*self.album.plainest)
        self._stale.discard(CLIP)
        self._is_coding = True
        try:
            if cuts and (clip := clip_of(cuts, (self.start_s, self.end_s or math.inf), pause)):
                self.files[CLIP] = clip
        except ModuleNotFoundError:
            self.note(NO_PYAV)
        finally:
            self._is_coding = False

    def note(self, lack: str | None = None) -> None:
        """The index has something to add."""
        self.album.lacks += [lack] if lack else []
        self._stale.add(INDEX)

    def give_up_clip(self) -> None:
        self._opening = self._closing = None
        self._done.add("opening")
        self.files.pop(PACKETS, None)
        self.note(NO_MEMORY)

    def _cut(self, from_s: float, to_s: float, now_s: float, pause: Pause) -> Cut | None:
        reels = self.site.reels
        return Cut.of(reels, from_s, min(to_s, now_s), pause) if reels and from_s < now_s else None

    def _cut_closing(self, end_s: float, now_s: float, pause: Pause) -> None:
        if self._opening is None:
            return
        from_s, to_s = max(self._opening.to_s, end_s - CLIP_S), end_s + CLIP_S
        if self._closing is None or abs(self._closing.to_s - to_s) > 2 * FILLED_S:
            self._closing = self._cut(from_s, max(from_s, to_s), now_s, pause)
            self._stale.add(CLIP)

    def _cut_packets(self) -> None:
        if self.site.reels:
            span = self._anchor_s - PACKETS_S, self._anchor_s + PACKETS_S
            runs = self.site.reels.packets.between(*span)
            size = sum(len(packets) for _, packets in runs)
            while size > MOST_PACKET_BYTES:
                is_early = self._anchor_s - runs[0][0] > runs[-1][0] - self._anchor_s
                size -= len(runs.pop(0 if is_early else -1)[1])
            if runs:
                self.files[PACKETS] = b"".join(packets for _, packets in runs)

    def _recording(self, now_s: float) -> FlightRecording:
        alarm = self.alarm
        assert alarm
        heading = Heading(
            release=release(),
            **{name: getattr(alarm, name) for name in ("subject", "type", "origin", "severity")},
            since=alarm.since,
            detail=alarm.detail,
            start_s=self.start_s,
            end_s=self.end_s,
            until_s=now_s,
            vantage=self.site.vantage,
            judge=self._judge[0] if self._judge else None,
            limits=self.site.limits,
            stated=tuple(self._stated.values()),
        )
        return FlightRecording(heading, self._takes.all if self._takes else ())

    def _index(self) -> Evidence:
        assert self.alarm
        first_s, album = round(self.alarm.since.timestamp()), self.album
        readings = [
            Reading(
                offset_s=second.time_s - first_s,
                psnr_db=second.psnr_db,
                vqm=second.vqm,
                faulty=(second.errored or second.unavailable) if second.monitored else None,
            )
            for second in self._seconds
            if second.time_s >= first_s - LEAD_S
        ]
        beside = self.site.vantage.beside
        return Evidence(
            stills=sorted(album.stills.values(), key=lambda each: each.file[-5]),
            measurements=readings,
            worst=album.worst,
            beside=str(beside) if beside else None,
            lacks=list(dict.fromkeys(album.lacks)),
        )
