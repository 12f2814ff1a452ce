"""All that is taken from one frame, and the plan that says how."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import VideoFormat
from vidwatch.link.stream.j240 import BlockLayout
from vidwatch.picture.analyser import Symptoms
from vidwatch.region import Region

GAP_PERIODS = 1.6  # between two capture times; more, and a frame may have been missed


@dataclass(frozen=True)
class Plan:
    """What a sender extracts. It travels with the features, and the far end does the same."""

    format: VideoFormat
    crop: Region | None  # the valid region that the links downstream asked for
    blocks: BlockLayout | None  # J.240's
    coefficient_bits: int
    probe_grid: tuple[int, int]
    vqm_blocks: int  # at most
    sample_every: int  # frames from one calibration sample to the next
    # These travel in the supplement, which the first release neither sends nor reads.
    supplemented: bool = False
    masks: tuple[Region, ...] | None = None  # left out of PSNR and the VQM; None if it takes none

    @property
    def probes(self) -> int:
        return self.probe_grid[0] * self.probe_grid[1]

    @cached_property
    def keys(self) -> tuple[int, int]:
        """By which a kernel tells plans apart, and their layouts of J.240's blocks."""
        return hash(self), hash(self.blocks)

    def masked(self, masks: tuple[Region, ...]) -> "Plan":
        return replace(self, masks=masks, blocks=self.blocks and replace(self.blocks, masks=masks))


@dataclass(slots=True)
class FrameFeatures:
    plan: Plan
    number: int
    sequence: int | None  # the source frame whose J.240 sequence was used
    time_s: float  # capture time on the extracting box's clock (J.240 5.4)
    timecode: str | None
    symptoms: Symptoms
    motion: NDArray[np.float64]  # TI2, TI10 and Ymean for each field
    tiles: NDArray[np.float64]
    probes: NDArray[np.uint8]
    coefficients: NDArray[np.float64] | None
    ati: float | None
    colour: NDArray[np.float64] | None = None
    fields: NDArray[np.uint8] | None = None  # the probes of half the first field less the second


def is_sampled(plan: Plan, number: int) -> bool:
    """Whether a source frame gives a calibration sample. Mid-second, away from the VQM's work."""
    return number % plan.sample_every == plan.sample_every // 2
