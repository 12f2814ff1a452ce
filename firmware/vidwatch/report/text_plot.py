"""A figure of an explanation, plotted for a terminal."""

import math

from vidwatch.flight.traces import Trace

COLUMNS, ROWS = 64, 7


def text_plot(trace: Trace, length_s: float | None) -> list[str]:
    """`#` is past the limit, which is dashed. `^` marks the fault, which lasted `length_s`."""
    worst, count = max if trace.is_bad_above else min, len(trace.values)
    columns = []
    for column in range(COLUMNS):
        first = column * count // COLUMNS
        some = trace.values[first : max(first + 1, (column + 1) * count // COLUMNS)]
        columns.append(worst((each for each in some if each is not None), default=None))
    known = [each for each in (*columns, trace.limit) if each is not None]
    low, high = min(known), max(known)

    def row_of(value: float) -> int:
        return round((high - value) / ((high - low) or 1) * (ROWS - 1))

    limit = trace.limit
    labels = {ROWS - 1: low, 0: high} | ({} if limit is None else {row_of(limit): limit})
    grid = [
        ["-" if limit is not None and row == row_of(limit) else " "] * COLUMNS
        for row in range(ROWS)
    ]
    for column, value in enumerate(columns):
        if value is not None:
            is_past = limit is not None and value != limit and (value > limit) == trace.is_bad_above
            grid[row_of(value)][column] = "#" if is_past else "*"
    step_s = (trace.to_s - trace.from_s) / COLUMNS or 1
    starts_s = (trace.from_s + column * step_s for column in range(COLUMNS))
    until_s = math.inf if length_s is None else length_s
    axis = "".join("^" if -step_s < at_s < until_s else "-" for at_s in starts_s)
    first_label, last_label = f"{trace.from_s:+.0f} s", f"{trace.to_s:+.0f} s"
    return [
        trace.name + f", in {trace.unit}" * bool(trace.unit),
        *(
            f"{f'{labels[n]:.3g}' if n in labels else '':>8} |{''.join(row)}".rstrip()
            for n, row in enumerate(grid)
        ),
        f"{'':>8} +{axis}",
        f"{'':>10}{first_label}{last_label:>{COLUMNS - len(first_label)}}",
    ]
