"""How much of each leg goes into the average.

J.188 I.1 takes the legs to be equally noisy. When they are not, a plain average is worse than the
better leg, so a small network estimates the best weight from `features.pair_noise`.
"""

import functools
import math
from importlib import resources

import numpy as np

from vidwatch.pair.blocks import Floats
from vidwatch.pair.network import Network
from vidwatch.pair.noise import KINDS

MEMORY_S = 1.0
# An error towards the better leg loses a little of the gain; one towards the worse, many dB.
BOLDNESS = 1.2
SMALL = 0.02
AS_B_SEES_IT = [*range(KINDS), KINDS + 2, KINDS + 3, KINDS, KINDS + 1]
OFF_GRID = [0, 3, 0, 3]  # the kinds that the steps on the grids are set against


@functools.cache
def weight_network() -> Network:
    return Network.parse((resources.files("vidwatch.pair") / "data/weight.json").read_text())


def weight_clues(now: Floats, lately: Floats) -> Floats:
    """From `noise_energies` of this frame and their recent mean: a row from each leg's side."""
    both = np.stack([now, lately], -3)
    clues = _clues(np.stack([both, both[..., [1, 0, 2], :][..., AS_B_SEES_IT]], -4))
    return clues.reshape(*clues.shape[:-2], -1).astype(np.float32)


def _clues(energies: Floats) -> Floats:
    own, other, apart = np.moveaxis(energies + SMALL, -2, 0)
    scale = apart[..., : KINDS - 1].mean(-1, keepdims=True)
    excess = (own - other) / apart
    parts = [
        np.arcsinh(2 * excess[..., :KINDS]),
        np.arcsinh(2 * (excess[..., KINDS:] - excess[..., OFF_GRID])),
        np.log(apart / scale),
        np.log((own + other)[..., :KINDS] / scale),
        np.log(scale),
        np.log(own[..., KINDS:-2] / own[..., OFF_GRID[:2]]),
        np.log(other[..., -2:] / other[..., OFF_GRID[:2]]),
    ]
    return np.concatenate(parts, -1)


class Weigher:
    def __init__(self, fps: float) -> None:
        self._memory = max(1.0, MEMORY_S * fps)
        self._count = 0
        self._lately = np.zeros((3, len(AS_B_SEES_IT)), np.float32)

    def weight(self, energies: Floats) -> float:
        """Leg A's share, from 0 to 1."""
        self._count += 1
        self._lately += (energies - self._lately) / min(self._count, self._memory)
        a, b = weight_network()(weight_clues(energies, self._lately))
        return min(max(0.5 + BOLDNESS * math.tanh((a - b) / 2) / 2, 0.0), 1.0)
