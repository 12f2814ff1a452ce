"""What one row says of a link's sound. Nothing here has any state.

Precedence is here too: a channel that is dead is not also wrong, and one that is wrong has no gain.
"""

import math
from collections.abc import Iterator

from vidwatch.audio import parameters as p
from vidwatch.audio.data import PCM
from vidwatch.audio.decide import Score, Symptom, ramp
from vidwatch.audio.filters import STEP_S
from vidwatch.audio.score import pair_name
from vidwatch.config.sound import SoundLimits, SoundSettings
from vidwatch.events import EventType
from vidwatch.link.sound.measure import ChannelRow, LinkRow, PairRow
from vidwatch.sound import LFE, speakers, stereo_pairs

_CHANNELS = p.CHANNELS_S, p.CLEAR_S
SWAPPED = Symptom(EventType.AUDIO_CHANNELS, "{where} are swapped", *_CHANNELS)
INVERTED = Symptom(EventType.AUDIO_CHANNELS, "one of {where} is inverted", *_CHANNELS)
MONO = Symptom(EventType.AUDIO_CHANNELS, "{where} have become mono", *_CHANNELS)
OTHER_SOUND = Symptom(EventType.AUDIO_MISMATCH, "other sound on {where}", p.MISMATCH_S, p.CLEAR_S)
GAIN = Symptom(EventType.AUDIO_LEVEL, "{gain_db:+.0f} dB on {where}", p.GAIN_S, p.CLEAR_S)
EARLY = Symptom(EventType.LIP_SYNC, "sound is {error_ms:.0f} ms early", p.LIP_SYNC_S, p.CLEAR_S)
LATE = Symptom(EventType.LIP_SYNC, "sound is {error_ms:.0f} ms late", p.LIP_SYNC_S, p.CLEAR_S)


def named_channels(row: LinkRow) -> Iterator[tuple[str, ChannelRow, bool]]:
    """Each with whether data arrives on it. The LFE has nothing in the band to compare."""
    data = row.own.data if len(row.own.data) == len(row.channels) else row.own.data[:1] * 2
    places = speakers(len(row.channels), row.mask) if row.channels else ()
    for speaker, channel, type in zip(places, row.channels, data, strict=False):
        if speaker is not LFE:
            yield speaker.name, channel, type != PCM


def channel_scores(row: LinkRow, settings: SoundSettings, limits: SoundLimits) -> Iterator[Score]:
    for name, channel, is_data in named_channels(row):
        match = max(channel.match, channel.crossed)
        other = _other_sound(channel, match, is_data, settings)
        figures = {"match": match, "sent_db": channel.sent_db, "level_db": channel.level_db}
        yield Score(OTHER_SOUND, name, other if row.is_searched else min(other, 0), figures)
        figures = {"gain_db": channel.gain_db, "wander_db": row.wander_db}
        yield Score(GAIN, name, _gain(channel, row.wander_db, limits), figures)


def pair_scores(row: LinkRow) -> Iterator[Score]:
    count = len(row.channels)
    for left, pair in zip(stereo_pairs(count, row.mask) if count else (), row.pairs, strict=True):
        sides, where = row.channels[left : left + 2], pair_name(count, row.mask, left)
        matches = [max(side.match, side.crossed) for side in sides]
        is_whole = not any(side.dead_s or side.sent_is_data for side in sides)
        can_tell = is_whole and max(matches) >= p.MATCHED
        width = 1 - abs(pair.sent_likeness)
        is_wide = can_tell and width > 1 - p.WIDE
        lead = (
            sum(side.match - side.crossed for side in sides) / sum(matches) / width
            if is_wide
            else math.nan
        )
        kept = (1 - pair.likeness) / (1 - pair.sent_likeness) if is_wide else math.nan
        is_mono = ramp(kept, *p.MONO)
        swap = 0.0 if is_mono > -1 else ramp(lead, *p.SWAP)
        yield Score(SWAPPED, where, swap, {"lead": lead, "sent_likeness": pair.sent_likeness})
        yield Score(MONO, where, is_mono, pair._asdict())
        yield Score(INVERTED, where, _inversion(pair) if can_tell else 0.0, pair._asdict())


def lip_sync_scores(row: LinkRow, limits: SoundLimits) -> Iterator[Score]:
    for symptom, error_ms, warn_ms, alarm_ms in (
        (EARLY, row.lip_sync_ms, limits.warn_early_ms, limits.alarm_early_ms),
        (LATE, -row.lip_sync_ms, limits.warn_late_ms, limits.alarm_late_ms),
    ):
        limit_ms = min(warn_ms, alarm_ms)
        value = ramp(error_ms - limit_ms, -p.LIP_SYNC_MS, p.LIP_SYNC_MS)
        figures = {"error_ms": error_ms, "limit_ms": limit_ms}
        yield Score(symptom, "", value, figures, minor=error_ms <= alarm_ms)


def _other_sound(
    channel: ChannelRow, match: float, is_data: bool, settings: SoundSettings
) -> float:
    if channel.sent_is_data and is_data:
        return -1.0
    if channel.dead_s > channel.heard_s or channel.heard_s < STEP_S / 2:
        return 0.0
    if channel.sent_is_data:
        return 1.0  # any change of gain or rate ruins it, though it looks much the same
    if channel.sent_db < settings.silence_dbfs + p.AUDIBLE_DB and match < p.MATCHED:
        return float(channel.level_db - max(0, channel.usual_gain_db) > p.INTRUDER_DB)
    value = ramp(match, *p.MISMATCH)
    return value if channel.band_db > p.IN_BAND_DB else min(value, 0)


def _gain(channel: ChannelRow, wander_db: float, limits: SoundLimits) -> float:
    """A processor may change the level by any amount, so long as it brings it near normal."""
    value = ramp(abs(channel.gain_db) - limits.max_gain_db, -p.GAIN_DB, p.GAIN_DB)
    is_new = math.isnan(wander_db)  # it is too soon to tell whether there is one
    if value > 0 and (is_new or wander_db > p.WANDER_DB):
        quietest, loudest = p.PROCESSED_DB
        is_off = channel.level_db > loudest if channel.gain_db > 0 else channel.level_db < quietest
        return value if is_off else 0.0 if is_new else -value
    return value


def _inversion(pair: PairRow) -> float:
    """A phase rotator turns two unlike sides differently, but leaves them as alike as they were."""
    value = ramp(pair.polarity, *p.POLARITY)
    return min(value, 0) if pair.sent_likeness * pair.likeness > p.SAME_LIKENESS else value
