"""One row of plain numbers for each received step, against what was sent. NaN is unknown."""

import functools
import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio import parameters as p
from vidwatch.audio.analyser import BLOCK_S, BLOCKS, SoundStep
from vidwatch.audio.filters import STEP_MS, STEP_S, Floats
from vidwatch.audio.measure import SoundRow
from vidwatch.link.sound.delay import LAGS, SoundDelay
from vidwatch.link.sound.overlap import Overlap, Tape
from vidwatch.link.sound.wire import SentStep, signs_of
from vidwatch.sound import stereo_pairs

NEAR = slice(LAGS - 2, LAGS + 3)  # the lags that count as the delay itself
Numbers = tuple[float, ...]


class ChannelRow(NamedTuple):
    sent_db: float  # the loudest 10 ms
    sent_is_data: bool
    level_db: float  # the received mean
    lowest_db: float  # and its quietest 10 ms
    band_db: float  # the share of it that is in the band
    match: float  # with its own source
    crossed: float  # with the other side of the pair
    gain_db: float  # in this step, if it matches
    usual_gain_db: float
    heard_s: float  # of sound
    dead_s: float  # of silence where sound is due
    hole_s: float  # far under what is due, even if the delay is as wrong as it may be
    from_s: float  # when those two begin and end, from the row's time
    to_s: float
    doubt_s: float  # the longest silence that a wrong delay could explain


class PairRow(NamedTuple):
    sent_likeness: float  # the correlation of the signs of the two sides
    likeness: float
    polarity: float  # the cosine of the phase that the link puts between them


class LinkRow(NamedTuple):
    own: SoundRow
    channels: tuple[ChannelRow, ...] = ()  # none if the source's sound is not at hand
    pairs: tuple[PairRow, ...] = ()
    mask: int = 0  # of those channels
    is_searched: bool = False  # the delay was found, or else all that it could be has been tried
    slack_s: float = math.nan  # how wrong the delay may be
    wander_db: float = math.nan  # how far the gain has moved of late, jumps aside
    lip_sync_ms: float = math.nan


@functools.lru_cache(maxsize=64)
def _partners(channels: int, mask: int) -> NDArray[np.int64]:
    partners = np.arange(channels)
    for left in stereo_pairs(channels, mask):
        partners[left : left + 2] = left + 1, left
    return partners


class LinkMeter:
    """Remembers what a row needs of the past: the link's gain, and whether it crosses a pair."""

    def __init__(self, silence_dbfs: float, live: bool) -> None:
        self._silence_dbfs, self._live = silence_dbfs, live
        self._gains: list[deque[float]] = []
        # By a pair's left channel, of late: the width sent, the width received, and the lead.
        self._routing: dict[int, Floats] = {}
        self._gain_db = self._wander_db = 0.0
        self._plain_steps = self._gain_steps = 0
        self._is_new = live  # so it may have a processor that has not yet moved
        self._path = deque([0.0], maxlen=round(p.WANDER_S / STEP_S))  # of the gain, less its jumps

    def measure(
        self, own: SoundRow, step: SoundStep, both: Overlap, sent: Tape[SentStep],
        delay: SoundDelay, slack_s: float,
    ) -> LinkRow:  # fmt: skip
        count, is_stereo = len(both.signs), both.lanes.start == 0
        mask = 0 if is_stereo else step.mask
        if count != len(self._gains):
            self._gains, self._routing = [deque(maxlen=p.GAIN_STEPS) for _ in range(count)], {}
        partners = _partners(count, mask)
        by_lag = both.correlations(partners)
        profile = (np.abs(by_lag).max(axis=0) ** 2).sum(axis=0)
        sums = by_lag[:, :, NEAR.start + int(profile[NEAR].argmax())]
        matches = np.abs(sums)
        best = matches.max(axis=0)
        top = float(best.max())

        pairs = [self._pair(both, sums, left) for left in stereo_pairs(count, mask)]
        is_rerouted = np.zeros((count, 1), bool)
        for left, (sent_width, width, lead) in self._routing.items():
            is_changed = lead < 0 or width < p.MONO[0] * sent_width
            is_rerouted[left : left + 2] = is_changed and sent_width > 2 * (1 - p.WIDE)
        gains, usual = self._gain(both, partners, is_rerouted, best >= p.MATCHED)
        lowest = np.fmin(gains, usual)[:, None]

        def routed(sent_db: Floats) -> Floats:
            return np.where(is_rerouted, np.minimum(sent_db, sent_db[partners]), sent_db)

        sent_db = routed(both.sent_db)
        lost_db = self._lost_db(sent_db, both.received_db, lowest)
        holes = lost_db > p.HOLE_DB
        dead, heard = self._silence(sent_db, both.received_db, lowest, holes, best)
        if np.abs(lost_db).max() > p.CUT_DB[0]:
            nearby = map(routed, _least_nearby(both, sent, slack_s, self._live))
            holes = self._holes(both, dead, lowest, *nearby)
        doubts = self._doubts(both, sent, slack_s) if dead.any() else [0.0] * count

        powers = step.power[both.lanes].sum(axis=1) / STEP_MS
        columns = (
            both.sent_db.max(axis=1).tolist(),
            [bool(both.sent.data >> channel & 1) for channel in range(count)],
            (10 * np.log10((10 ** (both.received_db / 10)).sum(axis=1) / BLOCKS)).tolist(),
            both.received_db.min(axis=1).tolist(),
            (10 * np.log10(step.band_power[both.lanes] / powers + 1e-12)).tolist(),
            *matches.tolist(),
            gains.tolist(),
            usual.tolist(),
            *(BLOCK_S * np.array([heard, dead, holes]).sum(axis=2)).tolist(),
            *_span(dead | holes, both.start_s - own.time_s),
            doubts,
        )
        channels = tuple(ChannelRow(*values) for values in zip(*columns, strict=True))
        if is_heard := max(heard.sum(axis=1).tolist()) > BLOCKS / 2:
            delay.weigh(top)
        if top >= p.MATCHED:
            if not step.tone_hz:
                delay.confirm(profile, own.time_s)
        elif top < p.UNMATCHED and is_heard:
            delay.contradict()
        is_plain = not (is_rerouted.any() or holes.any() or any(map(_is_narrowed, pairs)))
        is_loud = min(min(each.sent_db, each.level_db) for each in channels[:2]) > p.WANDER_OVER_DB
        self._gain_steps += not np.isnan(gains[:2]).all()
        self._wander_db = self._wander(usual, is_plain and is_loud)
        return LinkRow(own, channels, tuple(pairs), mask, False, slack_s, self._wander_db)

    def _pair(self, both: Overlap, sums: NDArray[np.complex64], left: int) -> PairRow:
        sent = both.signs[left] * both.signs[left + 1]
        ours = signs_of(both.phases[left : left + 2, both.positions + both.lags])
        has_sign = both.signs[left] | both.signs[left + 1] != 0
        count = max(1, int(has_sign.sum()))
        sent_likeness = int(sent.sum()) / count
        likeness = 2 * int(((ours[0] == ours[1]) & has_sign).sum()) / count - 1
        straight, crossed = sums[:, left : left + 2].tolist()
        lead = sum(map(abs, straight)) - sum(map(abs, crossed))
        is_wide = abs(sent_likeness) < p.WIDE
        if max(map(abs, straight + crossed)) >= p.MATCHED:
            now = np.array([1 - sent_likeness, 1 - likeness, lead])
            self._routing[left] = (self._routing.get(left, now) + now) / 2
        one, other = crossed if is_wide and lead < 0 else straight
        if min(abs(one), abs(other)) < p.UNMATCHED:
            return PairRow(sent_likeness, likeness, math.nan)
        return PairRow(sent_likeness, likeness, (one * other.conjugate()).real / abs(one * other))

    def _gain(
        self,
        both: Overlap,
        partners: NDArray[np.int64],
        is_rerouted: NDArray[np.bool_],
        is_matched: NDArray[np.bool_],
    ) -> tuple[Floats, Floats]:
        """The upper median of a step's blocks, which a hole does not move."""
        sent, received = (
            np.where(is_rerouted, np.maximum(each, each[partners]), each)
            for each in (both.sent_db, both.received_db)
        )
        gains = np.full(len(sent), np.nan)
        for channel in is_matched.nonzero()[0].tolist():
            levels = zip(sent[channel].tolist(), received[channel].tolist(), strict=True)
            blocks = [ours - theirs for theirs, ours in levels if theirs > p.DUE_DB]
            if blocks and (gain := statistics.median_high(blocks)) > p.DEAD_GAIN_DB:
                gains[channel] = gain
                self._gains[channel].append(gain)
        return gains, np.array([statistics.median(each or [0.0]) for each in self._gains])

    def _lost_db(self, sent_db: Floats, received_db: Floats, gain_db: Floats) -> Floats:
        """How far each block is under what is due; 0 if nothing is."""
        due_db = sent_db + gain_db
        is_due = (sent_db > self._silence_dbfs + p.AUDIBLE_DB) & (due_db > p.DUE_DB)
        return np.where(is_due, due_db - received_db, 0.0)

    def _holes(
        self, both: Overlap, dead: NDArray[np.bool_], gain_db: Floats, least_db: Floats,
        around_db: Floats,
    ) -> NDArray[np.bool_]:  # fmt: skip
        """A cut in deep bass clicks, and may fill most of a block. A processor's dip is shallow.

        So the quietest part of a block counts too, unless the block is just as it was sent, or
        as far out as a processor has been seen to put it.
        """
        quietest_db = both.quietest_db(p.QUIETEST_MS)
        lost_db = self._lost_db(least_db, both.received_db, gain_db)
        is_processed = self._wander_db > p.WANDER_DB
        is_deep = dead | (self._lost_db(least_db, quietest_db, gain_db) > p.DEEP_DB * is_processed)
        is_cut = self._lost_db(around_db, quietest_db, gain_db) > p.CUT_DB[1]
        is_out = np.abs(lost_db) > p.CUT_DB[0] + (self._wander_db if is_processed else 0.0)
        return ((lost_db > p.HOLE_DB) & is_deep) | (is_out & is_cut)

    def _silence(
        self,
        sent_db: Floats,
        received_db: Floats,
        gain_db: Floats,
        holes: NDArray[np.bool_],
        match: Floats,
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The blocks that are dead, and those that are heard. Both are after the link's gain."""
        over_db = received_db - np.minimum(gain_db, 0) - self._silence_dbfs
        noise_db, under_db = p.NOISY_SILENCE_DB
        is_noise = (over_db < noise_db) & (received_db < sent_db + gain_db - under_db)
        dead = holes & ((over_db < 0) | is_noise)
        return dead, ~dead & (over_db > np.where(match >= p.MATCHED, 0, noise_db)[:, None])

    def _doubts(self, both: Overlap, sent: Tape[SentStep], slack_s: float) -> Numbers:
        """If the delay is wrong, a pause of the source's may arrive when sound seems to be due."""
        if slack_s < STEP_S or sent.newest is None:
            return (slack_s,) * len(both.signs)
        reach, here = math.ceil(slack_s / STEP_S), both.sent.number
        pauses = np.zeros(len(both.signs))
        longest = pauses.copy()
        for number in range(here - 2 * reach, min(here + 2 * reach, sent.newest.number) + 1):
            step = sent.steps.get(number)
            if step and step.channels == both.sent.channels:
                levels = step.level_db[both.lanes].max(axis=1)
                pauses = (pauses + STEP_S) * (levels < self._silence_dbfs + p.AUDIBLE_DB)
            else:
                pauses += STEP_S * self._live
            if number >= here - reach:
                longest = np.maximum(longest, pauses)
        return tuple((np.minimum(longest, slack_s) + min(slack_s, p.UNLOCKED_SILENCE_S)).tolist())

    def _wander(self, usual_db: Floats, can_tell: bool) -> float:
        """A processor moves its gain little by little, whereas a fault is a jump.

        Mono, holes and noise seem to move it too, and must not excuse a later change of level.
        """
        self._plain_steps = self._plain_steps + 1 if can_tell else 0
        gain_db = float(usual_db[0] + usual_db[1]) / 2
        move_db, self._gain_db = gain_db - self._gain_db, gain_db
        is_wander = abs(move_db) < p.JUMP_DB and self._plain_steps > p.GAIN_STEPS // 2
        self._path.append(self._path[-1] + move_db * is_wander)
        has_jumped = abs(move_db) >= p.JUMP_DB and self._gain_steps > p.GAIN_STEPS
        wander_db = max(self._path) - min(self._path)
        if has_jumped or wander_db > p.WANDER_DB or self._gain_steps * STEP_S > p.NEW_LINK_S:
            self._is_new = False
        return math.nan if self._is_new else wander_db


def _is_narrowed(pair: PairRow) -> bool:
    return pair.likeness > p.WIDE > pair.sent_likeness


def _least_nearby(
    both: Overlap, sent: Tape[SentStep], slack_s: float, live: bool
) -> tuple[Floats, Floats]:
    """Each block's least level within the slack of the delay, and with its neighbours too."""
    reach = round(slack_s / BLOCK_S)
    if not reach:
        return _without_edges(both, sent)
    assert sent.newest
    steps = -(-reach // BLOCKS) + 1
    numbers = range(both.sent.number - steps, min(both.sent.number + steps, sent.newest.number) + 1)
    found = [sent.steps.get(number) for number in numbers]
    usable = [each for each in found if each and each.channels == both.sent.channels]
    if live and len(usable) < len(found):
        return (unknown := np.full_like(both.sent_db, -np.inf)), unknown
    least = np.hstack([each.level_db[both.lanes] for each in usable]).min(axis=1, keepdims=True)
    return (least := np.broadcast_to(least, both.sent_db.shape)), least


def _without_edges(both: Overlap, sent: Tape[SentStep]) -> tuple[Floats, Floats]:
    """A block that holds only the edge of a sudden sound is empty if the delay is 1 ms out."""

    def beside(block: int) -> Floats:
        step = sent.steps.get(block // BLOCKS)
        if step is None or step.channels != both.sent.channels:
            return np.full(len(both.sent_db), np.inf)
        return step.level_db[both.lanes, block % BLOCKS]

    levels = np.column_stack(
        (beside(both.blocks.start - 1), both.sent_db, beside(both.blocks.stop))
    )
    before, own, after = levels[:, :-2], both.sent_db, levels[:, 2:]
    louder, least = np.maximum(before, after), np.minimum(own, np.minimum(before, after))
    is_edge, is_known = louder > own + p.EDGE_DB, np.isfinite(louder)
    return np.where(is_edge, least, own), np.where(is_known, least, -np.inf)


def _span(lost: NDArray[np.bool_], start_s: float) -> list[list[float]]:
    edges = lost.argmax(axis=1), BLOCKS - lost[:, ::-1].argmax(axis=1)
    return list((start_s + BLOCK_S * np.array(edges)).tolist())
