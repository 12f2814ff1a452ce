"""Data in place of samples, such as Dolby E, by the sync words of SMPTE ST 337 and IEC 61937."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio.filters import Samples
from vidwatch.kernels.compile import kernel

PCM = -1
DATA_NAMES = {1: "AC-3", 16: "E-AC-3", 21: "E-AC-3", 28: "Dolby E"}
# The two words of 16, 20 and 24 bits, as they stand in 24.
SYNC_WORDS = np.array([[0xF87200, 0x4E1F00], [0x6F8720, 0x54E1F0], [0x96F872, 0xA54E1F]])
RECENT_STEPS = 3  # two bursts in so long are data; one could be chance


def data_name(type: int) -> str:
    return DATA_NAMES.get(type, f"data of type {type}")


class DataFinder:
    def __init__(self, channels: int) -> None:
        self._bursts = np.zeros((RECENT_STEPS, channels), np.int64)
        self._types = np.zeros(channels, np.int64)
        self._steps = 0

    def types(self, samples: Samples) -> tuple[int, ...]:
        """Each channel's type of data, or PCM."""
        if len(samples) != self._types.size:
            raise ValueError(f"need {self._types.size} channels, not {len(samples)}")
        self._steps += 1
        _count_bursts(samples, SYNC_WORDS, self._bursts[self._steps % RECENT_STEPS], self._types)
        return tuple(np.where(self._bursts.sum(axis=0) >= 2, self._types, PCM).tolist())


@kernel
def _word(sample: float) -> int:
    return int(sample * 2.0**23) & 0xFFFFFF


@kernel
def _count_bursts(
    samples: Samples, sync: NDArray[np.int64], bursts: NDArray[np.int64], types: NDArray[np.int64]
) -> None:
    channels, count = samples.shape
    bursts[:] = 0
    for channel in range(channels):
        for n in range(count - 2):
            word = _word(samples[channel, n])
            for depth in range(3):
                if word != sync[depth, 0]:
                    continue
                # The third word has the type. A burst takes a pair's channels in turn, or one.
                if channel + 1 < channels and _word(samples[channel + 1, n]) == sync[depth, 1]:
                    bursts[channel : channel + 2] += 1
                    types[channel : channel + 2] = _word(samples[channel, n + 1]) >> 8 & 31
                elif _word(samples[channel, n + 1]) == sync[depth, 1]:
                    bursts[channel] += 1
                    types[channel] = _word(samples[channel, n + 2]) >> 8 & 31
