"""One link's sound on a live box: its receiver, its judge, and what they have shown of late."""

import math
from collections.abc import Iterable

from vidwatch.audio import parameters as p
from vidwatch.audio.analyser import SoundStep
from vidwatch.audio.filters import STEP_S
from vidwatch.audio.measure import SoundRow
from vidwatch.box.reels import Reels
from vidwatch.box.sound.exchange import SoundLinkReport, SoundTask
from vidwatch.box.sound.faults import SoundLog
from vidwatch.config.sound import SoundSettings
from vidwatch.errors import WireError
from vidwatch.events import SOUND_TYPES, EventType, Health, Origin
from vidwatch.link.side_channel import BitRateMeter
from vidwatch.link.sound.judge import SoundLinkJudge
from vidwatch.link.sound.measure import LinkRow
from vidwatch.link.sound.receiver import SoundReceiver
from vidwatch.link.stream.packet import Packet
from vidwatch.status import SoundLinkStatus

FRESH_S = 3.0  # for which a figure is shown; it outlasts a pause in speech


class SoundLink:
    def __init__(self, key: str, task: SoundTask, settings: SoundSettings, reels: Reels) -> None:
        self.task, self._key, self._reels = task, key, reels
        link = task.settings
        self._settings = settings
        self._receiver = SoundReceiver(link.min_delay_s, link.max_delay_s, settings.silence_dbfs)
        self._judge, self._log = SoundLinkJudge(settings, link.audio), SoundLog(key)
        self._rate = BitRateMeter()
        self._health = Health()
        self._is_opted_out = False
        self._refusal, self._bad_packets = "", 0
        self._first_s: float | None = None
        self._compared_s = -math.inf
        self._lip_sync = self._gain = -math.inf, math.nan  # when it was last known, and as what

    def opt_out(self, is_so: bool, now_s: float) -> None:
        """Meanwhile the sound is watched alone, and what the link did is off the air."""
        if is_so and not self._is_opted_out:
            self._log.end((each for each in self._judge.open if each.origin is Origin.LINK), now_s)
            self._judge = SoundLinkJudge(self._settings, self.task.settings.audio)
        self._is_opted_out = is_so

    def receive(self, packet: bytes, now_s: float) -> None:
        try:
            self._receiver.receive(Packet.decode(packet), now_s)
            self._refusal = ""
        except WireError as error:
            self._refusal, self._bad_packets = str(error), self._bad_packets + 1
        self._rate.add(packet, now_s)

    def show(self, times_s: Iterable[tuple[float, float]]) -> None:
        for sent_s, received_s in times_s:
            self._receiver.picture.add(sent_s + self._settings.lip_sync_trim_ms / 1000, received_s)

    def advance(self, steps: Iterable[tuple[SoundStep, SoundRow]], now_s: float) -> None:
        for step, own in steps:
            if self._is_opted_out:
                self._take(LinkRow(own), now_s)
            else:
                self._receiver.add(step, own, now_s)
        for row in self._receiver.take_rows(now_s):
            if not self._is_opted_out:
                self._take(row, now_s)

    def report(self, now_s: float) -> SoundLinkReport:
        delay_s = self._receiver.delay_s
        if self._refusal:
            note = f"unusable features: {self._refusal}"
        elif not self._receiver.is_hearing(now_s):
            note = "no features of the sound come"
        elif now_s - self._compared_s > FRESH_S or delay_s is None:
            note = "the delay is not known: the sound is silent, a steady tone, or another"
        else:
            note = ""
        gain_db, lip_sync_ms = (
            value if now_s - at_s < FRESH_S and not note else None
            for at_s, value in (self._gain, self._lip_sync)
        )
        kbps = self._rate.kbps(now_s)
        return SoundLinkReport(
            SoundLinkStatus(not note, None if note else delay_s, gain_db, kbps, note),
            lip_sync_ms,
            self._log.faults(self._judge.open, now_s),
            self._health | Health(),
            self._bad_packets,
        )

    def _take(self, row: LinkRow, now_s: float) -> None:
        judge, end_s = self._judge, row.own.time_s + STEP_S
        self._reels.keep_sound_row(self._key, row, row.own.time_s, now_s)
        self._log.end(judge.update(row), now_s)
        self._first_s = now_s if self._first_s is None else self._first_s
        self._compared_s = now_s if row.channels else self._compared_s
        if not math.isnan(row.lip_sync_ms):
            self._lip_sync = now_s, row.lip_sync_ms
        if gains := [each.usual_gain_db for each in row.channels if not math.isnan(each.gain_db)]:
            self._gain = now_s, sum(gains) / len(gains)
        absent = set(judge.absent)
        if now_s - max(self._compared_s, self._first_s) > p.ORIGIN_LASTS_S:
            absent |= judge.absent_in_programme
        if not self.task.is_offered:  # so nothing will ever show that these have ended
            absent |= SOUND_TYPES - {EventType.SILENCE}
        self._health.received.update(dict.fromkeys(absent, end_s))
        self._health.sent.update(dict.fromkeys(judge.absent_in_programme, end_s))
