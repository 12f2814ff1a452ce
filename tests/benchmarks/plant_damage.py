"""Damage made up in a recording's probes, and the same recording as a thinner side channel has it.

Lost packets are dear to make, and heal within seconds. This adds errors of any size and length to
every coder and conversion, so that the networks need no rule for the gross and the lasting.
"""

import numpy as np

from tests.benchmarks.plant_readings import KeptReading
from vidwatch.link.stream.signature import WRAP

LEAST_SIZE, MOST_SIZE = 3.5, 40.0  # the RMS error of a damaged probe, in levels
PLAIN_RMS = 20.0  # what a probe's truth is given as


def with_damage(readings, fps, chance):
    """Yields each reading, and the RMS of the damage that has been added to each of its probes."""
    left, harm, quiet = 0, None, round(fps * chance.uniform(0.1, 3))
    for reading in readings:
        shape = reading.errors.shape
        if not left and not quiet:
            area, size = (
                _area(shape, chance),
                np.exp(chance.uniform(*np.log((LEAST_SIZE, MOST_SIZE)))),
            )
            left = 1 + int(fps * chance.choice((0, 0.2, 0.5, 1, 2, 8)) * chance.uniform(0.5, 1))
            steadiness, finer = chance.choice((0, 0.6, 0.9, 0.99)), chance.uniform(1, 4)
            harm = chance.normal(0, size, shape) * area
            step, quiet = harm, round(fps * chance.uniform(1.5, 4))
        elif left:
            fresh = chance.normal(0, size, shape) * area * np.sqrt(1 - steadiness**2)
            step, harm = fresh - (1 - steadiness) * harm, steadiness * harm + fresh
        if left:
            left -= 1
            yield _harmed(reading, harm, finer * harm**2, finer * step**2), PLAIN_RMS * area
        else:
            quiet -= 1
            if harm is not None:  # it heals with a jump
                reading, harm = reading._replace(motion=reading.motion + finer * harm**2), None
            yield reading, None


def _area(shape, chance):
    area, (rows, columns) = np.zeros(shape, bool), shape
    kind, top, left = chance.random(), chance.integers(rows), chance.integers(columns)
    if kind < 0.1:
        area[:] = True
    elif kind < 0.5:  # slices
        first = top * columns + left
        area.flat[
            first : first + chance.integers(3, max(4, area.size // chance.choice((2, 12))))
        ] = 1
    else:
        height, width = chance.integers(1, (max(2, rows // 2), max(2, columns // 2)))
        area[max(0, top - 1) : top + height, max(0, left - 1) : left + width] = True
    return area


def _harmed(reading: KeptReading, harm, power, moved):
    errors = ((reading.errors + harm + WRAP / 2) % WRAP - WRAP / 2) * (reading.usable > 0)
    sized = _with_errors(reading, errors, reading.usable)
    return sized._replace(
        motion=reading.motion + moved,
        mse=reading.mse + power.mean(),
        seen_change=float(np.hypot(reading.seen_change, np.sqrt(moved.mean()))),
    )


def _with_errors(reading, errors, usable):
    powers = np.sort(errors[usable > 0] ** 2) if usable.any() else np.zeros(1)
    error, core = np.sqrt((powers.mean(), powers[: 1 + int(0.92 * len(powers))].mean()))
    due = np.sqrt(max(0.0, reading.due_error**2 - reading.error**2) + error**2)
    return reading._replace(errors=errors, usable=usable, error=error, core=core, due_error=due)


def joined(values, by):
    """Squares of `by` probes a side, along two new last axes."""
    rows, columns = (side // by for side in values.shape)
    return values[: rows * by, : columns * by].reshape(rows, by, columns, by).swapaxes(1, 2)


def coarser(reading: KeptReading, by, has_psnr):
    """The signs are random, so a larger patch's probe is the scaled sum of its parts'."""
    usable = joined(reading.usable, by).min((2, 3))
    errors = joined(reading.errors, by).sum((2, 3)) / by * (usable > 0)
    of_one = {
        name: joined(getattr(reading, name), by)[..., 0, 0].copy()
        for name in ("sent", "sent_fields", "lost_fields")
    }
    return _with_errors(reading, errors, usable)._replace(
        detail=joined(reading.detail, by).mean((2, 3)),
        motion=joined(reading.motion, by).mean((2, 3)),
        mse=reading.mse if has_psnr else np.nan,
        slack=joined(reading.slack, by).mean((2, 3)),
        **of_one,
    )
