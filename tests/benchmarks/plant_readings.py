"""A damage meter that is given one frame at a time, so that its networks can be fitted."""

from typing import NamedTuple

import numpy as np

from vidwatch.kernels.compile import kernel
from vidwatch.link.judge import damage
from vidwatch.link.judge.reading import WholeFrame

WHOLE = tuple(WholeFrame.__annotations__)
KeptReading = NamedTuple(
    "KeptReading",
    [
        *((name, np.ndarray) for name in ("errors", "detail", "motion", "slack")),
        *((name, np.ndarray) for name in ("usable", "sent", "sent_fields", "lost_fields")),
        *WholeFrame.__annotations__.items(),
    ],
)


def reading_in(meter, n):
    """A copy of what the meter was given of a batch's frame."""
    grids, probes, whole = meter.reading(n)
    return KeptReading(*grids.copy(), *probes.copy(), *(getattr(whole, name) for name in WHOLE))


@kernel
def _weigh(meter):
    return damage.weigh_damage(damage.Meter(*meter), 0)


@kernel
def _judge(meter):
    return damage.judge_damage(damage.Meter(*meter), 0)


def measure(meter, reading):
    grids, probes, whole = meter.reading(0)
    grids[:], probes[:] = reading[:4], reading[4:8]
    for name in WHOLE:
        setattr(whole, name, getattr(reading, name))
    if _weigh(tuple(meter.meter)):
        meter.withhold_logo(0)
    return _judge(tuple(meter.meter))
