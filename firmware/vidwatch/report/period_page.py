"""The report on a period: availability, plots and incidents, in one self-contained page."""

import base64
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from vidwatch.events import Severity, utc_text
from vidwatch.report.evidence import Evidence, folder_for, read_evidence
from vidwatch.report.history import History, Totals
from vidwatch.report.plots import line_chart, state_strip
from vidwatch.report.records import StoredEvent, from_ms
from vidwatch.report.wording import event_notes, length_text

# The page must stay small enough to send by mail.
MAX_LISTED, MAX_ILLUSTRATED = 2000, 60
MOMENTS = ("before", "during", "after")


def period_page(
    box: str, state_dir: Path, since: datetime, until: datetime, subject: str | None = None
) -> str:
    history = History(state_dir)
    totals = [each for each in history.totals(since, until) if subject in (None, each.subject)]
    # Thinned rows cannot be split, so the period grows to hold them whole.
    first_s = min([math.floor(since.timestamp()), *(each.first_s for each in totals)])
    last_s = max([math.ceil(until.timestamp()), *(each.last_s for each in totals)])
    since, until = from_ms(first_s * 1000), from_ms(last_s * 1000)
    events = history.events(since, until, subject)
    alarms = [event for event in events if event.severity is Severity.ALARM]
    warnings = [event for event in events if event.severity is Severity.WARNING]
    template = Template(files(__package__).joinpath("period_page.html").read_text("utf-8"))
    return template.substitute(
        box=escape(box),
        period=f"{since:%Y-%m-%d %H:%M:%S} to {until:%Y-%m-%d %H:%M:%S} UTC",
        length=length_text(last_s - first_s),
        availability=_availability(totals, last_s - first_s),
        plots="".join(_plots(history, each, since, until) for each in totals),
        alarms=_alarms(alarms, state_dir),
        warnings=_warnings(warnings, since, until),
    )


def availability_text(totals: Totals) -> str:
    """Rounded down, so that an outage never reads as 100 %."""
    if not totals.monitored_s:
        return "unknown"
    return f"{totals.available_s * 100_000 // totals.monitored_s / 1000:.3f} %"


def _availability(totals: Sequence[Totals], period_s: int) -> str:
    if not totals:
        return "<p>Nothing was monitored in this period.</p>"
    heads = ["", "Availability", "Unavailable", "Errored seconds", "Severely errored"]
    heads += ["Brief faults", "Monitored", "Not monitored"]
    rows = [
        (
            f"{each.kind.capitalize()} {each.subject}",
            availability_text(each),
            length_text(each.unavailable_s),
            _with_ratio(each.errored_s, each.available_s),
            _with_ratio(each.severe_s, each.available_s),
            each.brief_faults,
            length_text(each.monitored_s),
            length_text(max(0, period_s - each.monitored_s)),
        )
        for each in totals
    ]
    return _table("figures", heads, rows)


def _with_ratio(count: int, available_s: int) -> str:
    return f"{count} ({count / available_s * 100:.3g} %)" if count and available_s else str(count)


def _plots(history: History, totals: Totals, since: datetime, until: datetime) -> str:
    points = history.series(totals.subject, since, until, points=420)
    step = points[1].time - since if points[1:] else until - since
    length = step * len(points)
    form = "%H:%M:%S" if length < timedelta(hours=2) else "%m-%d %H:%M"
    labels = [f"{since + length * quarter / 4:{form}}" for quarter in range(5)]
    psnr = [p.psnr_db for p in points], [p.worst_psnr_db for p in points]
    vqm = [p.vqm for p in points], [p.worst_vqm for p in points]
    return (
        f"<section><h3>{totals.kind.capitalize()} {escape(totals.subject)}</h3>"
        + state_strip("State", labels, points)
        + line_chart("PSNR in dB (higher is better)", labels, *psnr)
        + line_chart("VQM (0 is unimpaired)", labels, *vqm)
        + "</section>"
    )


def _alarms(alarms: Sequence[StoredEvent], state_dir: Path) -> str:
    if not alarms:
        return "<p>None.</p>"
    longest = sorted(alarms, key=lambda e: -math.inf if e.duration_s is None else -e.duration_s)
    listed = sorted(longest[:MAX_LISTED], key=lambda event: event.start)
    cards: dict[StoredEvent, str] = {}
    for event in longest[:MAX_LISTED]:
        folder = folder_for(state_dir, event.subject, event.type, event.origin, event.start)
        if len(cards) < MAX_ILLUSTRATED and (evidence := read_evidence(folder)):
            cards[event] = _card(event, evidence, folder)
    summary = f"{len(alarms)} in this period."
    if len(alarms) > MAX_LISTED:
        summary += f" The longest {MAX_LISTED} are listed."
    if len(cards) == MAX_ILLUSTRATED:
        summary += f" Evidence is shown for the longest {MAX_ILLUSTRATED} that have any."
    rows = [
        (utc_text(e.start), _lasted(e), e.subject, e.type, e.origin, event_notes(e)) for e in listed
    ]
    table = _table("events", ["Start", "Lasted", "Subject", "Type", "Origin", "Notes"], rows)
    return f"<p>{summary}</p>{table}" + "".join(cards.get(event, "") for event in listed)


def _card(event: StoredEvent, evidence: Evidence, folder: Path) -> str:
    rows = ""
    for name in dict.fromkeys(still.input for still in evidence.stills):
        cells = "".join(_still(evidence, folder, name, moment) for moment in MOMENTS)
        rows += f'<div class="stills">{cells}</div>'
    # A long fault has readings at its two ends only; the plot shows its beginning.
    psnr = {r.offset_s: r.psnr_db for r in evidence.measurements if r.offset_s < 90}
    plot = ""
    if psnr:
        offsets = range(min(psnr), min(psnr) + 4 * math.ceil((max(psnr) - min(psnr) + 1) / 4))
        labels = [f"{offsets.start + len(offsets) * quarter // 4:+} s" for quarter in range(5)]
        end_s = offsets.stop if event.duration_s is None else event.duration_s
        fault = -offsets.start / len(offsets), (end_s - offsets.start) / len(offsets)
        caption = "PSNR in dB over the last 10 s, with the fault shaded"
        plot = line_chart(caption, labels, [psnr.get(at) for at in offsets], shaded=fault)
    if not rows and not plot:
        return ""
    title = f"{event.type} on {event.subject}, origin {event.origin}"
    return (
        f"<article><h3>{escape(title)}</h3>"
        f"<p>{utc_text(event.start)}, {_lasted(event)}</p>{rows}{plot}</article>"
    )


def _still(evidence: Evidence, folder: Path, name: str, moment: str) -> str:
    caption, picture = f"{escape(name)}, {moment}", '<div class="none">no picture</div>'
    for still in evidence.stills:
        if (still.input, still.moment) == (name, moment):
            try:
                jpeg = base64.b64encode((folder / still.file).read_bytes()).decode()
            except OSError:
                break  # the quota has just taken it
            picture = f'<img alt="{caption}" src="data:image/jpeg;base64,{jpeg}">'
            caption += f" ({still.offset_s:+.1f}&nbsp;s)"
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _warnings(warnings: Sequence[StoredEvent], since: datetime, until: datetime) -> str:
    if not warnings:
        return "<p>None.</p>"
    counts = Counter((event.subject, event.type, event.origin) for event in warnings)
    lengths = dict.fromkeys(counts, timedelta())
    for event in warnings:
        length = min(event.end or until, until) - max(event.start, since)
        lengths[event.subject, event.type, event.origin] += length
    rows = [(*key, n, length_text(lengths[key].total_seconds())) for key, n in counts.most_common()]
    return _table("events", ["Subject", "Type", "Origin", "Times", "In all"], rows)


def _lasted(event: StoredEvent) -> str:
    return "not yet over" if event.duration_s is None else length_text(event.duration_s)


def _table(style: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{text}</th>" for text in heads)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f'<div class="wide"><table class="{style}"><tr>{head}</tr>{body}</table></div>'
