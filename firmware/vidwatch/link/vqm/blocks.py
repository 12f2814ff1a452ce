"""The VQM's five parameters of blocks, for all nine shifts at once.

Each step is kept apart so that a sliding window repeats only the last: `block_errors` for a
second, `macroblock_layer` for two seconds in a row, `running_parameters` for the window.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.wire import CHROMA, HV, SI

Values = NDArray[np.floating[Any]]

MACROBLOCK_VALUES = 18  # 3 x 3 blocks x 2 seconds


@dataclass(frozen=True, slots=True)
class BlockErrors:
    """One second, pooled over each 3 x 3 blocks: by (shift, position), but si_gain by shift."""

    hv_loss: Values  # the greatest
    hv_gain: Values  # the greatest
    si_loss: Values  # the sum
    colour: Values  # the greatest
    colour_squares: Values  # the sum
    si_gain: Values


@dataclass(frozen=True, slots=True)
class Layer:
    """The macroblocks of two seconds: by shift, the mean of the power that each is pooled with."""

    hv_loss: Values
    hv_gain: Values
    si_loss: Values
    colour_extreme: Values
    colour_spreads: Values  # every macroblock's, to the fourth power, as it is pooled by rank


def rank(count: int, share: float) -> int:
    return int((count - 1) * share + 0.5)


def crush(x: Values, knee: float, room: float) -> Values:
    return np.where(x <= knee, x, (knee + room) * x / (room + x))


def block_errors(source: BlockFeatures, received: BlockFeatures) -> BlockErrors:
    """`source` has been through the quantisers, whose end codes stand for "out of range"."""
    bright = np.clip((255 - source.y) / 80, 0, 1)
    detail = np.clip((source.si - 5) / 20, 0, 1)

    hv_ratio = received.hv / source.hv
    can_lose = (source.hv >= 0.435) & (source.hv < HV.codes[-1])
    can_gain = (source.hv <= 1.9) & (source.hv > HV.codes[0])
    hv_loss = _over(1 - hv_ratio, 0) * (detail * bright * can_lose)
    hv_gain = _over(np.log10(hv_ratio) * (bright * can_gain), 0.06)

    si_ratio = np.maximum(received.si, SI.levels[0]) / np.maximum(source.si, SI.levels[0])
    si_ratio[:, source.si == SI.codes[-1]] = 1
    si_loss = _over(1 - si_ratio, 0) * bright
    si_gain = _tail(_over(np.log10(si_ratio), 0.1).reshape(len(si_ratio), -1), 0.95)

    squares = _chroma_error(source.cb, received.cb) + 1.5 * _chroma_error(source.cr, received.cr)
    return BlockErrors(
        hv_loss=_pool(hv_loss, np.maximum),
        hv_gain=_pool(hv_gain, np.maximum),
        si_loss=_pool(si_loss, np.add),
        colour=np.sqrt(_pool(squares, np.maximum)),
        colour_squares=_pool(squares, np.add),
        si_gain=si_gain,
    )


def macroblock_layer(first: BlockErrors, second: BlockErrors) -> Layer:
    hv_gain = np.maximum(first.hv_gain, second.hv_gain)
    si_loss = np.sqrt((first.si_loss + second.si_loss) / MACROBLOCK_VALUES)
    return Layer(
        hv_loss=np.maximum(first.hv_loss, second.hv_loss).mean(axis=1),
        hv_gain=(hv_gain * np.sqrt(hv_gain)).mean(axis=1),
        si_loss=(si_loss * np.sqrt(si_loss)).mean(axis=1),
        colour_extreme=np.sqrt(np.maximum(first.colour, second.colour)).mean(axis=1),
        colour_spreads=(first.colour_squares + second.colour_squares) / MACROBLOCK_VALUES,
    )


def running_parameters(si_gains: list[Values], layers: list[Layer]) -> dict[str, Values]:
    """By (t, shift), each parameter as it is for the first t + 1 seconds, before its weight."""
    si_gain = _running_mean([tail**1.5 for tail in si_gains]) ** (1 / 2)
    si_gain[0] = si_gains[0]
    hv_loss = _running_mean([layer.hv_loss for layer in layers]) ** (1 / 1.5)
    hv_gain = _running_mean([layer.hv_gain for layer in layers]) ** (1 / 3)
    si_loss = _running_mean([layer.si_loss for layer in layers]) ** (1 / 2.5)
    extreme = _running_mean([layer.colour_extreme for layer in layers])
    spread = _running_level([layer.colour_spreads for layer in layers], 0.9) ** (1 / 4)
    by_second = np.maximum(np.arange(len(si_gains)) - 1, 0)  # the first has no layer of its own
    return {
        "hv_loss": _over(hv_loss, 0.08)[by_second],
        "hv_gain": crush(hv_gain, 0.75, 0.25)[by_second],
        "si_loss": _over(si_loss, 0.12)[by_second],
        "si_gain": crush(si_gain, 0.48, 0.25),
        "color_comb": _over(0.691686 * extreme - 0.617958 * spread, 0.114)[by_second],
    }


def _over(x: Values, threshold: float) -> Values:
    excess: Values = np.maximum(x - threshold, 0)
    return excess


def _chroma_error(source: Values, received: Values) -> Values:
    in_range = (source != 0) & (source > CHROMA.codes[0]) & (source < CHROMA.codes[-1])
    error: Values = np.abs(received - source) * in_range
    return error


def _pool(blocks: Values, join: np.ufunc) -> Values:
    blocks = blocks.astype(np.float32)
    tall = join(join(blocks[:, :-2], blocks[:, 1:-1]), blocks[:, 2:])
    pooled: Values = join(join(tall[:, :, :-2], tall[:, :, 1:-1]), tall[:, :, 2:])
    return pooled.reshape(len(blocks), -1)


def _tail(values: Values, share: float) -> Values:
    top = np.sort(values, axis=1)[:, rank(values.shape[1], share) :]
    return _over(top.mean(axis=1) - top[:, 0], 0)


def _running_mean(items: list[Values]) -> Values:
    means: Values = np.cumsum(items, axis=0, dtype=float) / np.arange(1, len(items) + 1)[:, None]
    return means


def _running_level(items: list[Values], share: float) -> Values:
    # Only the greatest tenth of the whole can ever hold the level, so the rest is let go early.
    total = sum(item.shape[1] for item in items)
    kept, count, levels = items[0][:, :0], 0, []
    for item in items:
        count += item.shape[1]
        kept = np.sort(np.concatenate([kept, item], axis=1), axis=1)[
            :, rank(total, share) - total :
        ]
        levels.append(kept[:, rank(count, share) - count])
    return np.array(levels, float)
