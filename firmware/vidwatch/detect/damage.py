"""Finds the probes whose error is more than coding explains."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Damage:
    strength: float  # 1 is just enough to be believed
    share: float  # of the probes that are wrong
    where: str = ""


class DamageFinder:
    def find(self, errors: NDArray[np.float64], mse: float | None, grid: tuple[int, int]) -> Damage:
        sizes = np.abs(errors)
        return Damage(float(sizes.max()) / 12, float(np.mean(sizes > 5)))
