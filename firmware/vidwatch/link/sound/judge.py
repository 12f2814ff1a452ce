"""The judge of a link's sound. Its events depend only on its rows and its settings.

A row is scored (score.py), the scores are summed into findings (audio/decide.py, and holes.py), and
what is wrong with the programme itself is given its origin here.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from vidwatch.audio import parameters as p
from vidwatch.audio.decide import Decider, Score, SoundFinding
from vidwatch.audio.events import SoundEvent, SoundEvents
from vidwatch.audio.judge import watched_channels
from vidwatch.audio.score import limit_scores, phase_scores, silence_scores
from vidwatch.config.sound import SoundLimits, SoundSettings
from vidwatch.events import EventType, Origin
from vidwatch.link.sound import score
from vidwatch.link.sound.holes import HoleDecider
from vidwatch.link.sound.measure import ChannelRow, LinkRow
from vidwatch.sound import speakers


class SoundLinkJudge:
    def __init__(self, settings: SoundSettings, limits: SoundLimits) -> None:
        # What the last row showed not to be there: in the link, and in the programme.
        self.absent: set[EventType] = set()
        self.absent_in_programme: set[EventType] = set()
        self._settings, self._limits = settings, limits
        self._link, self._programme, self._events = Decider(), Decider(), SoundEvents()
        self._holes: dict[str, HoleDecider] = {}
        self._dropouts_s: deque[float] = deque(maxlen=p.DROPOUTS_TO_ALARM)
        self._compared_s = -float("inf")

    @property
    def open(self) -> list[SoundEvent]:
        return self._events.open

    def update(self, row: LinkRow) -> list[SoundEvent]:
        """Returns the events that have ended."""
        time_s, limits = row.own.time_s, self._limits
        self._compared_s = time_s if row.channels else self._compared_s
        scores = [
            *score.channel_scores(row, self._settings, limits),
            *score.pair_scores(row),
            *score.lip_sync_scores(row, limits),
        ]
        self.absent = self._link.add(scores, time_s) | self._follow_holes(row)
        self.absent_in_programme = self._programme.add(self._attributed(row), time_s)
        findings = [*self._link.findings, *self._hole_findings(), *self._programme.findings]
        return self._events.update(findings, watched_channels(row.own), time_s)

    def _follow_holes(self, row: LinkRow) -> set[EventType]:
        own, compared = row.own, {name: each for name, each, _ in score.named_channels(row)}
        is_other_sound = self._link.suspects(score.OTHER_SOUND) > p.SUSPECT
        for name, channel in compared.items():
            decider = self._holes.get(name) or self._holes.setdefault(name, HoleDecider(name))
            decider.add(channel, own.time_s, is_other_sound)
        names = (each.name for each in speakers(len(own.level_db), own.mask))
        levels = dict(zip(names, own.level_db, strict=True))
        for name in self._holes.keys() - compared.keys():
            level = levels.get(name, max(own.level_db))
            self._holes[name].hear(level > self._settings.silence_dbfs + p.NOISY_SILENCE_DB[0])
        holes = self._holes.values()
        if any(each.is_sound for each in holes) and not any(each.silence for each in holes):
            is_whole = not any(each.dead_s for each in compared.values())
            return {EventType.SILENCE, EventType.AUDIO_DROPOUT} if is_whole else set()
        return set()

    def _hole_findings(self) -> list[SoundFinding]:
        """Dropouts are a warning, unless they keep coming."""
        silences = [each.silence for each in self._holes.values() if each.silence]
        dropouts = [each.dropout for each in self._holes.values() if each.dropout]
        starts = self._dropouts_s
        for at_s in sorted({each.end_s for each in dropouts}):
            if not starts or at_s > starts[-1] + p.ONE_HOLE_S:
                starts.append(at_s)
        is_often = len(starts) == starts.maxlen and starts[-1] - starts[0] <= p.DROPOUTS_WITHIN_S
        return [*silences, *(replace(each, minor=not is_often) for each in dropouts)]

    def _attributed(self, row: LinkRow) -> Iterator[Score]:
        """What the received sound shows by itself is the source's, unless the link explains it."""
        own, settings = row.own, self._settings
        is_known = own.time_s - self._compared_s < p.ORIGIN_LASTS_S
        origin = Origin.SOURCE if is_known else Origin.UNKNOWN
        compared: dict[str, ChannelRow] = {}
        if len(row.channels) == len(own.level_db):
            compared = {name: each for name, each, _ in score.named_channels(row)}
        elif row.channels and len(own.level_db) == 1:
            compared = {"mono": max(row.channels)}
        is_link_silent = any(each.silence for each in self._holes.values())
        for each in silence_scores(own, settings, origin):
            if channel := compared.get(each.where):
                # The levels that are sent have no bass, and the link may add noise.
                loudest_db = settings.silence_dbfs + p.NOISY_SILENCE_DB[0]
                is_silent = (
                    channel.sent_db < settings.silence_dbfs
                    and each.figures["level_db"] < loudest_db
                )
                figures = {**each.figures, "sent_db": channel.sent_db}
                yield each._replace(value=1 if is_silent else -1, figures=figures)
            else:
                yield each._replace(value=-1) if is_link_silent else each
        is_links_doing = (
            max(map(self._link.suspects, (score.INVERTED, score.OTHER_SOUND))) > p.SUSPECT
        )
        for each in phase_scores(own, settings, origin):
            yield each._replace(value=min(0, each.value)) if is_links_doing else each
        gain_db = max((each.usual_gain_db for each in row.channels), default=0.0)
        if abs(gain_db) <= p.GAIN_DB:
            yield from limit_scores(own, settings, origin)
            return
        as_sent = own._replace(
            loudness_lufs=own.loudness_lufs - gain_db, true_peak_dbtp=own.true_peak_dbtp - gain_db
        )
        for each, sent in zip(
            limit_scores(own, settings, origin),
            limit_scores(as_sent, settings, origin),
            strict=True,
        ):
            yield each._replace(origin=Origin.LINK) if sent.value < 0 else each
