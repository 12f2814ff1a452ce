"""The report's charts, as inline SVG: sharp in print, and needing nothing installed."""

import itertools
import math
from collections.abc import Sequence
from html import escape

from vidwatch.report.history import Point

WIDTH, LEFT, RIGHT = 900, 46, 8
TOP, BOTTOM, HEIGHT = 8, 132, 154
STRIP_HEIGHT = 22
LARGEST = 1e12  # only a damaged file holds more
Values = Sequence[float | None]


def line_chart(
    title: str,
    labels: Sequence[str],
    values: Values,
    worst: Values = (),
    shaded: tuple[float, float] | None = None,
) -> str:
    """Evenly spaced values, with a break where one is unknown. Empty if all are.

    `shaded` is from where to where, as shares of the width.
    """
    values, worst = _believable(values), _believable(worst)
    known = [value for value in (*values, *worst) if value is not None]
    if not known:
        return ""
    ticks = _ticks(min(known), max(known))

    def y(value: float) -> float:
        return BOTTOM - (value - ticks[0]) / (ticks[-1] - ticks[0]) * (BOTTOM - TOP)

    def line(series: Values, style: str) -> str:
        step = (WIDTH - LEFT - RIGHT) / max(1, len(series))
        # Each value is a level as wide as its slot, so a lone one shows too.
        path = "".join(
            f"{'L' if index and series[index - 1] is not None else 'M'}"
            f"{LEFT + index * step:.1f} {y(value):.1f}h{step:.2f}"
            for index, value in enumerate(series)
            if value is not None
        )
        return f'<path class="{style}" d="{path}"/>'

    grid = "".join(
        f'<path class="grid" d="M{LEFT} {y(tick):.1f}H{WIDTH - RIGHT}"/>'
        f'<text x="{LEFT - 6}" y="{y(tick) + 4:.1f}" text-anchor="end">{tick:g}</text>'
        for tick in ticks
    )
    body = (
        (_band(*shaded) if shaded else "")
        + grid
        + line(worst, "worst")
        + line(values, "mean")
        + _axis(labels, HEIGHT - 4)
    )
    return _figure(title, HEIGHT, body)


def state_strip(title: str, labels: Sequence[str], points: Sequence[Point]) -> str:
    """The worst that happened in each slot of the period."""
    step = (WIDTH - LEFT - RIGHT) / max(1, len(points))
    bars, index = [], 0
    for state, run in itertools.groupby(map(_state, points)):
        count = len(list(run))
        bars.append(
            f'<rect class="{state}" x="{LEFT + index * step:.1f}" width="{count * step:.1f}" '
            f'height="{STRIP_HEIGHT}"/>'
        )
        index += count
    height = STRIP_HEIGHT + 22
    return _figure(title, height, "".join(bars) + _axis(labels, height - 4))


def _believable(values: Values) -> Values:
    return [None if each is None or not abs(each) < LARGEST else each for each in values]


def _band(first: float, last: float) -> str:
    left, right = (LEFT + min(max(at, 0), 1) * (WIDTH - LEFT - RIGHT) for at in (first, last))
    size = f'width="{max(1, right - left):.1f}" height="{BOTTOM - TOP}"'
    return f'<rect class="fault" x="{left:.1f}" y="{TOP}" {size}/>'


def _state(point: Point) -> str:
    if point.unavailable_s:
        return "unavailable"
    if point.errored_s:
        return "errored"
    return "clean" if point.monitored_s else "unmonitored"


def _ticks(low: float, high: float) -> list[float]:
    """A few round values that enclose the range."""
    rough = max(high - low, abs(high) / 20, 0.02) / 4
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    first = math.floor(low / step)
    last = max(math.ceil(high / step), first + 1)
    return [round(index * step, 6) for index in range(first, last + 1)]


def _axis(labels: Sequence[str], y: int) -> str:
    """Labels at even distances, from the first slot's start to the last one's end."""
    last = len(labels) - 1
    anchors = {0: "start", last: "end"}
    return "".join(
        f'<text x="{LEFT + index / last * (WIDTH - LEFT - RIGHT):.0f}" y="{y}" '
        f'text-anchor="{anchors.get(index, "middle")}">{escape(label)}</text>'
        for index, label in enumerate(labels)
    )


def _figure(title: str, height: int, body: str) -> str:
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        '<div class="wide">'
        f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(title)}">'
        f"{body}</svg></div></figure>"
    )
