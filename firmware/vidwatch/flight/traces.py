"""One figure through a recording: its plot, and what it did in words."""

import math
import statistics
from dataclasses import dataclass

from vidwatch.audio.filters import STEP_S
from vidwatch.flight.gauges import OVER, Gauge
from vidwatch.flight.recording import FlightRecording, Pause

LEAD_S, TAIL_S = 10.0, 5.0
SLOTS = 240
JITTER_S = 0.008  # of capture times
LONGEST_STEP_S = 0.25  # between two rows


@dataclass(frozen=True, slots=True)
class Trace:
    """Its values are evenly spaced from `from_s` to `to_s`, in seconds from the fault's start."""

    name: str
    unit: str
    limit: float | None
    is_bad_above: bool
    from_s: float
    to_s: float
    values: list[float | None]  # the worst of each slot, or its median where there is no limit
    words: str
    has_crossed: bool


def trace_of(gauge: Gauge, recording: FlightRecording, pause: Pause) -> Trace | None:
    """None if it was not measured during the fault. A long fault's beginning is plotted."""
    heading = recording.heading
    length_s = (heading.until_s if heading.end_s is None else heading.end_s) - heading.start_s
    readings = []
    for _, judged in recording.takes[0]:
        at_s = judged.time_s - heading.start_s
        if judged.row is not None and -LEAD_S <= at_s <= length_s + TAIL_S:
            value = gauge.read(judged.row)
            readings.append((at_s, math.nan if value is None else float(value)))
            pause()
    known = [(at_s, value) for at_s, value in readings if math.isfinite(value)]
    early_s = STEP_S if heading.type.is_sound else JITTER_S  # it may begin within a step of sound
    during = [(at_s, value) for at_s, value in known if -early_s <= at_s < length_s - JITTER_S]
    if not during:
        return None
    from_s, to_s = readings[0][0], readings[-1][0] + 1e-3
    count = min(SLOTS, max(1, len(readings) // 2))
    slots: list[list[float]] = [[] for _ in range(count)]
    for at_s, value in known:
        place = int((at_s - from_s) / (to_s - from_s) * count)
        slots[min(max(place, 0), count - 1)].append(value)
    plotted = statistics.median if gauge.limit is None else max if gauge.side == OVER else min
    step_s = min(LONGEST_STEP_S, (to_s - from_s) / max(1, len(readings) - 1))
    before = [value for at_s, value in known if at_s < -LONGEST_STEP_S]
    words, has_crossed = _in_words(gauge, before, [value for _, value in during], step_s)
    values = [round(plotted(slot), 3) if slot else None for slot in slots]
    ends = round(from_s, 2), round(to_s, 2)
    return Trace(
        gauge.name, gauge.unit, gauge.limit, gauge.side == OVER, *ends, values, words, has_crossed
    )


def _in_words(
    gauge: Gauge, before: list[float], during: list[float], step_s: float
) -> tuple[str, bool]:
    def amount(value: float) -> str:
        return f"{float(f'{value:.3g}') + 0.0:g} {gauge.unit}".strip()

    usual = f" Before the fault it was about {amount(statistics.median(before))}." if before else ""
    if (limit := gauge.limit) is None:
        return f"{gauge.name} was about {amount(statistics.median(during))}.{usual}", False
    past = [value for value in during if gauge.side * (value - limit) > 0]
    side = "over" if gauge.side == OVER else "under"
    the_limit = f"the limit of {amount(limit)}" + (f" ({gauge.key})" if gauge.key else "")
    worst = amount(max(during) if gauge.side == OVER else min(during))
    if not past:
        return f"{gauge.name} never went {side} {the_limit}; its nearest was {worst}.", False
    lasted = f"{float(f'{len(past) * step_s:.2g}'):g}"
    return f"{gauge.name} was {side} {the_limit} for {lasted} s, and reached {worst}.{usual}", True
