"""All that one input does with its sound on a live box. Only that sound's thread may call it."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from vidwatch.audio.analyser import SoundAnalyser, SoundStep
from vidwatch.audio.content import ContentNamer
from vidwatch.audio.filters import STEP_S
from vidwatch.audio.judge import SoundJudge
from vidwatch.audio.measure import SoundMeter, SoundRow
from vidwatch.box.reels import ALONE, Reels
from vidwatch.box.sound.exchange import (
    OK,
    PictureTimes,
    SoundAssignment,
    SoundCommand,
    SoundDelivery,
    SoundReport,
    SoundTask,
)
from vidwatch.box.sound.faults import SoundLog
from vidwatch.box.sound.link import SoundLink
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.config.sound import SoundSettings
from vidwatch.events import SOUND_TYPES, EventType, Health
from vidwatch.link.sound.wire import SoundSender
from vidwatch.sound import Sound, speakers
from vidwatch.status import SoundStatus

METER_STEPS = 5  # a level is the highest of so many, as the page asks twice a second
SUMS_EVERY_S = 1.0  # integrated loudness and its range are worked out so often
MARGIN_S = 0.1  # beyond the usual age of a block, before its time is given up
MOST_LACK_S = 5.0  # at one turn; more means that this box stood still
STALL_S = 0.25  # a read times out after 0.1 s, so turns further apart are this box's own stall
DRAINS_S = 3.0  # for what a pipe held through a stall to be read, and the hole after it to come
ALONE_TYPES = {EventType.SILENCE, EventType.AUDIO_CHANNELS, EventType.AUDIO_LEVEL}


class SoundMonitor:
    def __init__(
        self, name: str, settings: SoundSettings, stream_id: int, reels: Reels | None = None
    ) -> None:
        self._reels = reels or Reels(is_on=False)
        self._settings = settings
        self._analyser, self._meter = SoundAnalyser(), SoundMeter(settings.loudness.over_s)
        self._judge, self._namer = SoundJudge(settings), ContentNamer(settings.silence_dbfs)
        self._sender = SoundSender(stream_id, settings.lip_sync_trim_ms / 1000)
        self._links: dict[str, SoundLink] = {}
        self._log = SoundLog(name)
        self._health: dict[str, float] = {}
        self._rows: deque[SoundRow] = deque(maxlen=METER_STEPS)
        self._signal, self._rate, self._gaps = "starting", 0, 0
        self._age_s = 0.0  # of the last block, when it came
        self._is_lacking, self._is_subscribed = False, True
        self._sums, self._summed_s = SoundStatus(), -math.inf
        self._turn_s, self._stalled_s = math.inf, -math.inf

    def obey(self, command: SoundCommand, now_s: float) -> None:
        match command:
            case SoundAssignment(tasks, opted_out, subscribed):
                self._is_subscribed = subscribed
                kept = {key: old for key, old in self._links.items() if old.task == tasks.get(key)}
                self._links = {
                    key: kept.get(key) or SoundLink(key, task, self._settings, self._reels)
                    for key, task in tasks.items()
                }
                for key, link in self._links.items():
                    link.opt_out(key in opted_out, now_s)
            case SoundDelivery(key, packet) if key in self._links:
                self._links[key].receive(packet, now_s)
            case PictureTimes(key, times_s) if key in self._links:
                self._links[key].show(times_s)

    def process(self, sound: Sound | None, now_s: float) -> list[bytes]:
        """Take the next block, if one has come; return the packets for the links that it feeds."""
        self._notice_stall(now_s)
        if sound is None:
            self._take([], now_s)
            return []
        if self._follows_our_loss(sound):
            sound = replace(sound, discontinuity=True, follows_lack=False)
        self._reels.keep_sound(sound)
        self._gaps += sound.discontinuity and self._signal != "starting" and not self._is_lacking
        self._signal, self._rate, self._age_s = OK, sound.rate, max(0.0, now_s - sound.end_s)
        if sound.follows_lack or self._is_lacking:
            self._take(self._lack(sound.time_s), now_s)
        if sound.follows_lack:
            sound = replace(sound, follows_lack=False)
        self._is_lacking, steps = False, self._analyser.add(sound)
        self._take(steps, now_s)
        return [
            packet for step in steps if self._is_subscribed for packet in self._sender.add(step)
        ]

    def miss(self, cause: str, now_s: float, *, withheld: bool = False) -> list[bytes]:
        """The sound has stopped. If `withheld`, this box is the reason.

        The silence is not sent: it may be only this box's own cable that is out.
        """
        self._notice_stall(now_s)
        self._signal, self._is_lacking = cause, not withheld
        until_s = now_s - self._age_s - MARGIN_S
        self._take(self._analyser.miss(until_s) if withheld else self._lack(until_s), now_s)
        return self._sender.flush()

    def report(self, now_s: float) -> SoundReport:
        return SoundReport(
            now_s,
            self._status(now_s),
            self._log.faults(self._judge.open, now_s),
            Health(dict(self._health), dict(self._health)),
            {key: link.report(now_s) for key, link in self._links.items()},
        )

    def _notice_stall(self, now_s: float) -> None:
        before_s, self._turn_s = self._turn_s, now_s
        if now_s - before_s > STALL_S:
            self._stalled_s = now_s

    def _follows_our_loss(self, sound: Sound) -> bool:
        """A live writer drops what this box did not read while it stood still."""
        has_stalled = self._turn_s - self._stalled_s < DRAINS_S
        return sound.follows_lack and has_stalled and not self._is_lacking

    def _lack(self, until_s: float) -> list[SoundStep]:
        end_s = self._analyser.end_s
        is_ours = end_s is not None and until_s - end_s > MOST_LACK_S
        return self._analyser.miss(until_s) if is_ours else self._analyser.lack(until_s)

    def _take(self, steps: list[SoundStep], now_s: float) -> None:
        measured = [(step, self._meter.measure(step)) for step in steps]
        for _, row in measured:
            self._rows.append(row)
            self._reels.keep_sound_row(ALONE, row, row.time_s, now_s)
            self._namer.update(row)
            self._log.end(self._judge.update(row), now_s)
            absent = self._judge.absent | (SOUND_TYPES - ALONE_TYPES)
            self._health |= dict.fromkeys(absent, row.time_s + STEP_S)
        for link in self._links.values():
            link.advance(measured, now_s)

    def _status(self, now_s: float) -> SoundStatus:
        if self._signal != OK or not self._rows:
            return SoundStatus("starting" if self._signal == OK else self._signal, gaps=self._gaps)
        meter, row, content = self._meter.loudness, self._rows[-1], self._namer.content
        if now_s - self._summed_s >= SUMS_EVERY_S:
            self._summed_s = now_s
            self._sums = SoundStatus(
                loudness_lufs=meter.integrated_lufs,
                loudness_range_lu=meter.range_lu,
                true_peak_dbtp=meter.true_peak_dbtp,
            )
        names = [each.name for each in speakers(len(row.level_db), row.mask)]
        levels = (each.level_db for each in self._rows if len(each.level_db) == len(names))
        return replace(
            self._sums,
            signal=OK,
            rate_hz=self._rate,
            content=content.kind if content else None,
            detail=content.detail if content else "",
            levels_dbfs=dict(zip(names, map(max, zip(*levels, strict=True)), strict=True)),
            momentary_lufs=meter.momentary_lufs,
            short_term_lufs=meter.short_term_lufs,
            correlation=next(iter(row.correlation), None),
            gaps=self._gaps,
        )


def warm_up() -> None:
    """Compiles the kernels, by running a link from a sound to itself."""
    monitor = SoundMonitor("", SoundSettings(), 0)
    monitor.obey(SoundAssignment({"": SoundTask(End(None, ""), LinkSettings())}), 0)
    noise = np.random.default_rng(0).normal(0, 0.1, (12, 2, 9600)).astype(np.float32)
    for count, samples in enumerate(noise):
        sound = Sound(samples, 48000, 0.2 * count)
        for packet in monitor.process(sound, sound.end_s):
            monitor.obey(SoundDelivery("", packet), sound.end_s)
