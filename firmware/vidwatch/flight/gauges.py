"""For each type of fault, the figures that decide it and the limits that they are held to."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from vidwatch.audio import parameters as sound
from vidwatch.audio.decide import Symptom
from vidwatch.audio.measure import SoundRow
from vidwatch.events import EventType, Origin
from vidwatch.flight.heading import Heading
from vidwatch.flight.limits import Limits
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.row import Row
from vidwatch.link.judge.score import STATES, score
from vidwatch.link.sound.measure import LinkRow
from vidwatch.link.sound.score import INVERTED, MONO, SWAPPED, pair_scores
from vidwatch.link.stream.psnr import psnr_db

OVER, UNDER = 1, -1


class Gauge(NamedTuple):
    name: str
    unit: str
    read: Callable[[Any], float | None]  # from a row
    limit: float | None = None  # None if it only sets the scene
    side: int = OVER  # of the limit, on which it is bad
    key: str = ""  # in the box's file


def gauges_for(heading: Heading, limits: Limits) -> list[Gauge]:
    kind = heading.type
    match heading.judge:
        case "link" if heading.origin is Origin.LINK:
            return [*_of_link(kind, limits), *_verdict(kind, limits)]
        case "link" | "picture":
            return list(_of_picture(kind, limits))
        case "link_sound" if heading.origin is Origin.LINK or heading.vantage.kind == "pair":
            return list(_of_link_sound(kind, limits))
        case "link_sound":
            return list(_of_sound(kind, limits, lambda row: row.own))
        case "sound":
            return list(_of_sound(kind, limits, lambda row: row))
        case "pair":
            return [
                Gauge("The damage score", "", lambda heard: heard.evidence.damage, 0),
                Gauge("The blame (a above 0, b below)", "", lambda heard: heard.evidence.side),
            ]
    return []


def _of_picture(kind: EventType, limits: Limits) -> Iterator[Gauge]:
    detect = limits.detect
    if kind is EventType.FREEZE:
        key, limit = "detect.freeze.threshold", detect.freeze.threshold
        yield Gauge("Motion", "levels", lambda row: row.seen.motion, limit, UNDER, key)
    elif kind is EventType.PICTURE_LOSS:
        key, limit = "detect.picture_loss.min_share", 100 * detect.picture_loss.min_share
        yield Gauge("The blank area", "%", lambda row: 100 * row.seen.blank, limit, OVER, key)
    elif kind is EventType.BLOCKY:
        key, limit = "detect.blocky.percent", detect.blocky.percent
        yield Gauge("Blockiness", "%", lambda row: row.seen.blockiness, limit, OVER, key)
    elif kind is EventType.COLOUR:
        yield Gauge("The flag for extreme chroma", "", lambda row: row.seen.discoloured, 0.5)
    elif kind is EventType.CORRUPTION:
        yield Gauge("The flag for stream errors", "", lambda row: row.seen.damaged, 0.5)
    elif kind is EventType.MISMATCH:
        yield Gauge("The flag for no match", "", lambda row: row.no_match, 0.5)


def _of_link(kind: EventType, limits: Limits) -> Iterator[Gauge]:
    def compared(read: Callable[[Row], float | None]) -> Callable[[Row], float | None]:
        return lambda row: read(row) if row.sent else None

    def sent(name: str) -> Callable[[Row], float | None]:
        return compared(lambda row: getattr(row.sent, name))

    quality = limits.link.quality
    psnr = Gauge(
        "PSNR", "dB", lambda row: None if row.mse is None else psnr_db(row.mse), side=UNDER
    )
    if kind is EventType.FREEZE:
        yield Gauge("Motion here", "levels", lambda row: row.seen.motion, p.CODING_MOTION, UNDER)
        yield Gauge("Motion at the source", "levels", sent("motion"))
    elif kind is EventType.PICTURE_LOSS:
        blanker = compared(lambda row: 100 * row.blanker)
        yield Gauge("The area that is blank only here", "%", blanker, 100 * p.MORE_BLANK)
    elif kind is EventType.MISMATCH:
        yield Gauge("The difference from the source", "", compared(lambda row: row.unlikeness), 1)
        yield psnr
    elif kind is EventType.BLOCKY:
        yield from _of_picture(kind, limits)
        yield Gauge("Blockiness at the source", "%", sent("blockiness"))
    elif kind is EventType.CORRUPTION:
        yield Gauge("The damage score", "", lambda row: row.damage, p.DOUBTFUL_ODDS)
        yield psnr
    elif kind is EventType.COLOUR:
        yield Gauge("The error in colour", "levels", lambda row: row.colour_error)
        yield Gauge("Saturation", "levels", compared(lambda row: row.seen_saturation), side=UNDER)
    elif kind is EventType.JUDDER:
        yield Gauge("The flag for a repeated picture", "", lambda row: row.is_exact, 0.5)
        yield Gauge("A jump in the delay", "s", lambda row: row.slip_s, p.JUMP_S)
    elif kind is EventType.QUALITY:
        yield psnr._replace(limit=quality.min_psnr_db, key="quality.min_psnr_db")
        yield Gauge("VQM", "", lambda row: row.vqm, quality.max_vqm, OVER, "quality.max_vqm")


def _verdict(kind: EventType, limits: Limits) -> Iterator[Gauge]:
    def read(row: Row) -> float | None:
        if not (row.sent and row.locked):
            return None
        return score(row, row.sent, limits.detect.blocky.percent)[STATES.index(kind)]

    if kind in STATES:
        yield Gauge("The likeness to this fault (-1 to 1)", "", read, 0)


def _of_sound(kind: EventType, limits: Limits, own: Callable[[Any], SoundRow]) -> Iterator[Gauge]:
    lowest, highest, peak = limits.audio.loudness.limits
    if kind is EventType.SILENCE:
        limit = limits.audio.silence_dbfs, UNDER, "audio.silence_dbfs"
        yield Gauge("The quietest channel", "dBFS", lambda row: min(own(row).level_db), *limit)
    elif kind is EventType.AUDIO_CHANNELS:
        limit = sum(sound.OUT_OF_PHASE) / 2, UNDER, ""
        yield Gauge("Correlation", "", lambda r: min(own(r).correlation, default=None), *limit)
    elif kind is EventType.AUDIO_LEVEL:
        loudness = Gauge("Loudness", "LUFS", lambda row: own(row).loudness_lufs)
        true_peak = Gauge("The true peak", "dBTP", lambda row: own(row).true_peak_dbtp)
        for gauge, bound, side in (
            (loudness, lowest, UNDER),
            (loudness, highest, OVER),
            (true_peak, peak, OVER),
        ):
            if math.isfinite(bound):
                yield gauge._replace(limit=bound, side=side, key="audio.loudness")


def _of_link_sound(kind: EventType, limits: Limits) -> Iterator[Gauge]:
    def worst(pick: Callable[..., Any], parts: str, name: str) -> Callable[[LinkRow], float | None]:
        return lambda row: pick((getattr(each, name) for each in getattr(row, parts)), default=None)

    audio = limits.link.audio
    if kind in (EventType.SILENCE, EventType.AUDIO_DROPOUT):
        yield Gauge(
            "The quietest 10 ms here", "dBFS", worst(min, "channels", "lowest_db"), side=UNDER
        )
        yield Gauge("The level at the source", "dBFS", worst(max, "channels", "sent_db"))
        yield Gauge("Sound missing from a step", "s", worst(max, "channels", "hole_s"), 0)
    elif kind is EventType.AUDIO_MISMATCH:
        limit = sum(sound.MISMATCH) / 2
        yield Gauge("The match with the source", "", worst(min, "channels", "match"), limit, UNDER)
    elif kind is EventType.AUDIO_CHANNELS:
        for symptom, name in ((SWAPPED, "a swap"), (MONO, "mono"), (INVERTED, "an inversion")):
            yield Gauge(f"The score for {name}", "", partial(_pair_score, symptom), 0)
        yield Gauge("The match with its own side", "", worst(min, "channels", "match"), side=UNDER)
        yield Gauge("The match with the other side", "", worst(max, "channels", "crossed"))
    elif kind is EventType.AUDIO_LEVEL:
        for pick, side in ((max, OVER), (min, UNDER)):
            limit = side * audio.max_gain_db
            yield Gauge(
                "Gain", "dB", worst(pick, "channels", "gain_db"), limit, side, "audio.max_gain_db"
            )
        yield from _of_sound(kind, limits, lambda row: row.own)
    elif kind is EventType.LIP_SYNC:
        lead = Gauge("The sound's lead", "ms", lambda row: row.lip_sync_ms)
        yield lead._replace(limit=audio.alarm_early_ms, key="audio.alarm_early_ms")
        yield lead._replace(limit=-audio.alarm_late_ms, side=UNDER, key="audio.alarm_late_ms")


def _pair_score(symptom: Symptom, row: LinkRow) -> float | None:
    return max((each.value for each in pair_scores(row) if each.symptom is symptom), default=None)
