"""The search for the sound's delay: levels name a few candidates, and signs choose among them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio import parameters as p
from vidwatch.audio.analyser import BLOCK_MS, BLOCK_S, BLOCKS, SoundStep, level_db
from vidwatch.audio.filters import BAND_RATE, STEP_MS, STEP_S, Floats
from vidwatch.kernels.compile import kernel
from vidwatch.link.sound.overlap import Tape, last_block, overlap
from vidwatch.link.sound.wire import SPACING, SentStep

WINDOW = round(p.SEARCH_S / BLOCK_S)
STRIDE_MS = 2
LAGS = 56  # 7 ms either way, as a phase rotator moves the levels by up to 6
APART = 10  # strides between candidates
CROSSED = np.array([1, 0])
LEVEL_NOISE_DB = 0.2  # of rounding, so that a steady level resembles nothing


class FoundDelay(NamedTuple):
    offset: int
    is_unique: bool  # False for a tone, which fits at any
    match: float


def search(
    sent: Tape[SentStep], received: Tape[SoundStep], offsets: range, expected: int
) -> FoundDelay | None:
    """Of delays that fit alike, as in a programme that loops, the nearest to `expected`."""
    if sent.newest is None or received.newest is None:
        return None
    fits: dict[int, float] = {}
    matches: dict[int, float] = {}
    for offset, likeness in _candidates(sent, received, offsets, expected):
        end = min(
            last_block(received.newest.number, offset, LAGS), (sent.newest.number + 1) * BLOCKS
        )
        if both := overlap(sent, received, offset, range(end - WINDOW, end), LAGS, as_stereo=True):
            match = np.abs(both.correlations(CROSSED)).max(axis=(0, 1))
            if match.max() >= p.FOUND_MATCH:
                offset += int(match.argmax()) - LAGS
                matches[offset] = float(match.max())
                fits[offset] = matches[offset] + max(0, likeness)
    if not fits:
        return None
    rivals = [offset for offset, fit in fits.items() if fit >= p.RIVAL * max(fits.values())]
    best = min(rivals, key=lambda offset: abs(offset - expected))
    distances = [abs(offset - best) for offset in rivals if abs(offset - best) > LAGS]
    is_periodic = min(distances, default=np.inf) < p.RIVAL_WITHIN_S * BAND_RATE
    return FoundDelay(best, not is_periodic and len(distances) < p.CANDIDATES - 1, matches[best])


def _candidates(
    sent: Tape[SentStep], received: Tape[SoundStep], offsets: range, expected: int
) -> list[tuple[int, float]]:
    assert sent.newest and received.newest
    # Both sides together, so that a swap changes nothing.
    theirs = np.zeros((sent.capacity, BLOCKS))
    first_sent = sent.newest.number + 1 - len(theirs)
    if known := [
        each for each in sent.steps.values() if 0 <= each.number - first_sent < len(theirs)
    ]:
        levels = np.array([each.level_db[:2] for each in known])
        theirs[[each.number - first_sent for each in known]] = (10 ** (levels / 10)).sum(axis=1)
    ours = np.zeros((received.capacity, STEP_MS))
    first_received = received.newest.number + 1 - len(ours)
    for each in received.steps.values():
        if each.number >= first_received:
            ours[each.number - first_received] = each.power[0] + each.power[1]
    blocks = np.convolve(ours.ravel(), np.full(BLOCK_MS, 1 / BLOCK_MS), "valid")

    origin = (first_received - first_sent) * round(STEP_S * BAND_RATE)
    shifts = (
        np.arange(offsets.start - origin, offsets.stop - origin, STRIDE_MS * SPACING) // SPACING
    )
    likeness = np.zeros(shifts.size)
    sent_db = 10 * np.log10(theirs.ravel() + 1e-20)
    _compare_levels(_changes(sent_db, 1), _changes(level_db(blocks), BLOCK_MS), shifts, likeness)
    at = int(np.abs(shifts * SPACING + origin - expected).argmin())
    found = [(expected, float(likeness[at]))]
    for _ in range(p.CANDIDATES):
        at = int(likeness.argmax())
        found.append((int(shifts[at]) * SPACING + origin, float(likeness[at])))
        likeness[max(0, at - APART) : at + APART + 1] = -np.inf
    return found


def _changes(levels: Floats, over: int) -> NDArray[np.float32]:
    levels = np.maximum(levels, p.SEARCH_FLOOR_DB)
    changes = (levels[over:] - levels[:-over]).clip(-p.SEARCH_CHANGE_DB, p.SEARCH_CHANGE_DB)
    return changes.astype(np.float32)


@kernel
def _compare_levels(
    sent: NDArray[np.float32],
    received: NDArray[np.float32],
    shifts: NDArray[np.int64],
    likeness: Floats,
) -> None:
    """Sent block n against received ms 10 n + shift, over the latest window that both have."""
    for at in range(shifts.size):
        shift = shifts[at]
        end = min(sent.size, (received.size - 1 - shift) // BLOCK_MS + 1)
        first = end - WINDOW
        if first < 0 or first * BLOCK_MS + shift < 0:
            likeness[at] = -np.inf
            continue
        both = np.float32(0)
        theirs = ours = np.float32(WINDOW * LEVEL_NOISE_DB**2)
        for n in range(first, end):
            a, b = sent[n], received[n * BLOCK_MS + shift]
            both, theirs, ours = both + a * b, theirs + a * a, ours + b * b
        likeness[at] = both / np.sqrt(theirs * ours)
