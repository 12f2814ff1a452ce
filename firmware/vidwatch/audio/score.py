"""What one row says of a sound with no reference. Nothing here has any state."""

import functools
from collections.abc import Iterator

from vidwatch.audio import parameters as p
from vidwatch.audio.data import PCM
from vidwatch.audio.decide import Score, Symptom, ramp
from vidwatch.audio.measure import SoundRow
from vidwatch.config.sound import SoundSettings
from vidwatch.events import EventType, Origin
from vidwatch.sound import LFE, speakers, stereo_pairs

OUT_OF_PHASE = Symptom(
    EventType.AUDIO_CHANNELS, "{where} are out of phase", p.OUT_OF_PHASE_S, p.CLEAR_S
)
LOUDNESS = Symptom(
    EventType.AUDIO_LEVEL,
    "the loudness is {loudness_lufs:.1f} LUFS; the limit is {limit_lufs:g}",
    p.LOUDNESS_S,
    p.LOUDNESS_S,
)
TRUE_PEAK = Symptom(
    EventType.AUDIO_LEVEL,
    "a true peak of {true_peak_dbtp:+.1f} dBTP; the limit is {limit_dbtp:g}",
    p.PEAK_S,
    p.PEAK_CLEAR_S,
)


@functools.cache
def long_silence(seconds: float) -> Symptom:
    return Symptom(EventType.SILENCE, "{where}", seconds, p.SOUND_BACK_S, seconds / p.SOUND_BACK_S)


def pair_name(channels: int, mask: int, left: int) -> str:
    return " and ".join(each.name for each in speakers(channels, mask)[left : left + 2])


def silence_scores(row: SoundRow, settings: SoundSettings, origin: Origin) -> Iterator[Score]:
    """A box that captures nothing has heard no sound either."""
    symptom = long_silence(settings.silence_s)
    for speaker, level in zip(speakers(len(row.level_db), row.mask), row.level_db, strict=True):
        if speaker is not LFE:
            is_silent = level < settings.silence_dbfs or not row.captured
            figures = {"level_db": level, "limit_db": settings.silence_dbfs}
            yield Score(symptom, speaker.name, 1 if is_silent else -1, figures, origin)


def phase_scores(row: SoundRow, settings: SoundSettings, origin: Origin) -> Iterator[Score]:
    """Surrounds are out of phase on purpose, so of a surround programme only the front counts."""
    channels = len(row.level_db)
    pairs = stereo_pairs(channels, row.mask)[: 1 if row.mask else None]
    for left, correlation in zip(pairs, row.correlation, strict=False):
        is_heard = min(row.level_db[left : left + 2]) > settings.silence_dbfs + p.AUDIBLE_DB
        can_tell = row.captured and is_heard and row.data[left] == PCM
        value = ramp(correlation, *p.OUT_OF_PHASE) if can_tell else 0.0
        where = pair_name(channels, row.mask, left)
        yield Score(OUT_OF_PHASE, where, value, {"correlation": correlation}, origin)
    if not pairs:
        yield Score(OUT_OF_PHASE, "", -row.captured, {}, origin)


def loudness_score(lufs: float, settings: SoundSettings, origin: Origin) -> Score:
    lowest, highest, _ = settings.loudness.limits
    value = ramp(max(lowest - lufs, lufs - highest), -p.LOUDNESS_LU, p.LOUDNESS_LU)
    figures = {"loudness_lufs": lufs, "limit_lufs": lowest if lufs < lowest else highest}
    return Score(LOUDNESS, "", value, figures, origin)


def peak_score(dbtp: float, settings: SoundSettings, origin: Origin) -> Score:
    limit = settings.loudness.limits[2]
    figures = {"true_peak_dbtp": dbtp, "limit_dbtp": limit}
    return Score(TRUE_PEAK, "", 1 if dbtp > limit else -1, figures, origin)


def limit_scores(row: SoundRow, settings: SoundSettings, origin: Origin) -> Iterator[Score]:
    if row.captured:
        yield loudness_score(row.loudness_lufs, settings, origin)
        yield peak_score(row.true_peak_dbtp, settings, origin)
