"""Both ends' steps, kept for a while, and a stretch of the two laid side by side.

An offset counts samples of the band: received sample n is source sample n - offset.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio.analyser import BLOCK_MS, BLOCKS, SoundStep, level_db
from vidwatch.audio.filters import BAND_SAMPLES, PHASORS, STEP_MS, STEP_S, Floats, Samples
from vidwatch.audio.parameters import DUE_DB
from vidwatch.kernels.compile import kernel
from vidwatch.link.sound.wire import SIGNED, SPACING, SentStep

BLOCK_SAMPLES = BAND_SAMPLES // BLOCKS
AnyStep = TypeVar("AnyStep", SoundStep, SentStep)


class Tape(Generic[AnyStep]):
    def __init__(self, keep_s: float) -> None:
        self.steps: dict[int, AnyStep] = {}
        self.newest: AnyStep | None = None
        self.capacity = round(keep_s / STEP_S)

    def add(self, step: AnyStep) -> None:
        self.steps[step.number] = self.newest = step
        if len(self.steps) > self.capacity:
            del self.steps[next(iter(self.steps))]

    def between(self, first: int, last: int) -> list[AnyStep] | None:
        """None if any is missing."""
        try:
            return [self.steps[number] for number in range(first, last + 1)]
        except KeyError:
            return None


@dataclass(frozen=True, slots=True)
class Overlap:
    """Arrays are by channel. Ends that differ in their channels are compared as stereo."""

    start_s: float  # on the receiver's clock
    delay_s: float  # from the sender's clock to the receiver's
    lanes: slice
    sent: SentStep  # the last
    blocks: range  # of the source
    sent_db: Floats  # by block
    received_db: Floats
    received_power: Samples  # by block and ms
    signs: NDArray[np.int8]  # 0 where the source is too quiet to have one
    phases: NDArray[np.uint8]  # from `lags` before the first block to `lags` after the last
    positions: NDArray[np.int64]  # of the signs, from the first block
    lags: int

    def quietest_db(self, ms: int) -> Floats:
        """The level of each received block's quietest stretch of that length."""
        stretches = np.lib.stride_tricks.sliding_window_view(self.received_power, ms, axis=2)
        return level_db(stretches.mean(axis=3).min(axis=2))

    def correlations(self, partners: NDArray[np.int64]) -> NDArray[np.complex64]:
        """Each received channel against its own source and its partner's, by lag.

        The size is 1 for the same sound, whatever the link does to its phase. It is 0 if less
        than half of the source had a sign.
        """
        if partners.shape != self.signs.shape[:1] or partners.max() >= partners.size:
            raise ValueError("need a partner for each channel")
        sums = np.zeros((2, partners.size, 2 * self.lags + 1), np.complex64)
        turning = PHASORS[self.phases].view(np.float32)
        _correlate(self.signs, self.positions, turning, partners, sums.view(np.float32))
        return sums


def last_block(received_step: int, offset: int, lags: int) -> int:
    """The number of source blocks that have wholly arrived by the end of a received step."""
    return ((received_step + 1) * BAND_SAMPLES - lags - offset) // BLOCK_SAMPLES


def overlap(
    sent: Tape[SentStep],
    received: Tape[SoundStep],
    offset: int,
    blocks: range,
    lags: int,
    as_stereo: bool = False,
) -> Overlap | None:
    """These blocks of the source, if both ends have all of them."""
    start, count = blocks.start * BLOCK_SAMPLES + offset, len(blocks) * BLOCK_SAMPLES
    theirs = sent.between(blocks.start // BLOCKS, blocks[-1] // BLOCKS)
    ours = received.between(
        (start - lags) // BAND_SAMPLES, (start + count + lags - 1) // BAND_SAMPLES
    )
    if not theirs or not ours:
        return None
    layouts = {each.channels for each in theirs} | {each.channels for each in ours}
    is_discrete = not as_stereo and len(layouts) == 1 and ours[0].channels > 2
    lanes = slice(2, None) if is_discrete else slice(0, 2)

    skipped = blocks.start % BLOCKS
    sent_db = np.concatenate([each.level_db[lanes] for each in theirs], 1)[:, skipped:][
        :, : len(blocks)
    ]
    ms = np.arange(skipped * BLOCK_MS, (skipped + len(blocks)) * BLOCK_MS)
    signs = np.concatenate([each.signs[lanes] for each in theirs], 1)[:, ms[0] : ms[-1] + 1]
    positions = ms // STEP_MS * BAND_SAMPLES + SIGNED[ms % STEP_MS] - skipped * BLOCK_SAMPLES

    at = start - ours[0].number * BAND_SAMPLES
    phases = np.concatenate([each.phases[lanes] for each in ours], 1)[
        :, at - lags : at + count + lags
    ]
    power = np.concatenate([each.power[lanes] for each in ours], 1)[
        :, (at + SPACING // 2) // SPACING :
    ]
    by_block = power[:, : ms.size].reshape(len(power), -1, BLOCK_MS)
    start_s = ours[0].time_s + at / BAND_SAMPLES * STEP_S
    return Overlap(
        start_s,
        start_s - theirs[0].time_s - skipped / BLOCKS * STEP_S,
        lanes,
        theirs[-1],
        blocks,
        sent_db,
        level_db(by_block.sum(axis=2) / BLOCK_MS),
        by_block,
        signs * (sent_db > DUE_DB).repeat(BLOCK_MS, axis=1),
        phases,
        positions,
        lags,
    )


@kernel
def _correlate(
    signs: NDArray[np.int8],
    positions: NDArray[np.int64],
    turning: Samples,
    partners: NDArray[np.int64],
    sums: Samples,
) -> None:
    for route in range(2):
        for channel in range(partners.size):
            source = signs[partners[channel] if route else channel]
            total, count = sums[route, channel], 0
            for n in range(positions.size):
                sign, values = np.float32(source[n]), turning[channel, 2 * positions[n] :]
                count += source[n] != 0
                for k in range(total.size):
                    total[k] += sign * values[k]
            # The mean size of a cosine is 2 / pi.
            scale = np.pi / 2 / count if 2 * count >= positions.size else 0.0
            for k in range(total.size):
                total[k] *= scale
