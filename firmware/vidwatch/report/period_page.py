"""The report on a period: availability, plots and incidents, in one self-contained page."""

import base64
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from vidwatch.events import Severity
from vidwatch.report.clock import UTC_CLOCK, WallClock
from vidwatch.report.evidence import Evidence, folder_of, read_evidence
from vidwatch.report.history import EventFilter, History, Tally, Totals
from vidwatch.report.period import Period, availability_percent
from vidwatch.report.plots import line_chart, state_strip
from vidwatch.report.records import StoredEvent
from vidwatch.report.wording import event_notes, length_text
from vidwatch.status import errors_in_words

# The page must stay small enough to send by mail.
MAX_LISTED, MAX_ILLUSTRATED = 2000, 60
PLOTTED_POINTS = 420
MOMENTS = ("before", "during", "after")
NOTHING_MONITORED = "<p>Nothing was monitored in this period.</p>"


def period_page(
    box: str,
    state_dir: Path,
    period: Period,
    subjects: Sequence[str] = (),
    clock: WallClock = UTC_CLOCK,
) -> str:
    """`subjects` are those whose events are shown; none means all."""
    history, since, until = History(state_dir), period.since, period.until
    alarms = EventFilter(since, until, subjects, severity=Severity.ALARM)
    monitored = [each for each in period.totals if each.monitored_s]
    template = Template(files(__package__).joinpath("period_page.html").read_text("utf-8"))
    return template.substitute(
        box=escape(box),
        period=f"{clock.second(since).removesuffix(' UTC')} to {clock.second(until)}",
        length=length_text(period.length_s),
        availability=_availability(period) if monitored else NOTHING_MONITORED,
        left_out=_left_out(period, clock),
        plots="".join(_plots(history, each, period, clock) for each in monitored),
        alarms=_alarms(history, alarms, state_dir, period, clock),
        warnings=_warnings(history.tallies(replace(alarms, severity=Severity.WARNING))),
    )


def availability_text(totals: Totals) -> str:
    percent = availability_percent(totals)
    return "unknown" if percent is None else f"{percent:.3f} %"


def _availability(period: Period) -> str:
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
            length_text(period.not_monitored_s(each)),
        )
        for each in period.totals
    ]
    return _table("figures", heads, rows)


def _left_out(period: Period, clock: WallClock) -> str:
    if not period.works:
        return ""
    rows = [
        (
            clock.second(each.since),
            clock.second(each.until),
            each.subject or "everything",
            each.by,
            each.note,
        )
        for each in period.works
    ]
    effects = [
        f"{each.kind.capitalize()} {each.subject}: {length_text(length_s)} left out, "
        f"of which {length_text(unavailable_s)} was unavailable."
        for each in period.totals
        for length_s, unavailable_s in [period.left_out_of(each)]
        if length_s
    ]
    return (
        "<h3>Planned works, left out of these figures</h3>"
        + _table("works", ["From", "To", "On", "By", "Note"], rows)
        + f"<p>{escape(' '.join(effects))}</p>"
    )


def _notes(event: StoredEvent, period: Period, clock: WallClock) -> str:
    is_planned = any(
        each.bears_on(event.subject) and each.since <= event.start < each.until
        for each in period.works
    )
    return "; ".join(
        filter(None, ["began in planned works" * is_planned, event_notes(event, clock)])
    )


def _with_ratio(count: int, available_s: int) -> str:
    """The share has three significant digits, and never an exponent."""
    if count <= 0 or available_s <= 0:
        return str(count)
    return f"{count} ({Decimal(f'{count / available_s * 100:.3g}'):f} %)"


def _plots(history: History, totals: Totals, period: Period, clock: WallClock) -> str:
    since, until = period.since, period.until
    points = history.series(totals.subject, since, until, PLOTTED_POINTS)
    step = points[1].time - since if points[1:] else until - since
    length = step * len(points)
    form = "%H:%M:%S" if length < timedelta(hours=2) else "%m-%d %H:%M"
    form = "%Y-%m-%d" if length > timedelta(days=60) else form
    labels = [
        f"{(since + length * quarter / 4).astimezone(clock.zone):{form}}" for quarter in range(5)
    ]
    psnr = [p.psnr_db for p in points], [p.worst_psnr_db for p in points]
    vqm = [p.vqm for p in points], [p.worst_vqm for p in points]
    carried = ""
    if stream := period.stream_of(totals):
        rates = history.bit_rates(totals.subject, since, until, PLOTTED_POINTS)
        mean, lowest = zip(*rates, strict=True)
        carried = line_chart("Bit rate of the multiplex in kb/s", labels, mean, lowest)
        carried += f"<p>Transport stream: {errors_in_words(stream.counts) or 'no errors'}.</p>"
    return (
        f"<section><h3>{totals.kind.capitalize()} {escape(totals.subject)}</h3>"
        + state_strip("State", labels, points)
        + line_chart("PSNR in dB (higher is better)", labels, *psnr)
        + line_chart("VQM (0 is unimpaired)", labels, *vqm)
        + f"{carried}</section>"
    )


def _alarms(
    history: History, wanted: EventFilter, state_dir: Path, period: Period, clock: WallClock
) -> str:
    longest = history.longest_events(wanted, MAX_LISTED)
    if not longest:
        return "<p>None.</p>"
    cards: dict[StoredEvent, str] = {}
    for event in longest:
        if len(cards) == MAX_ILLUSTRATED:
            break
        if (folder := folder_of(state_dir, event)) and (evidence := read_evidence(folder)):
            cards[event] = _card(event, evidence, folder, clock)
    count = sum(tally.times for tally in history.tallies(wanted))
    summary = f"{count} in this period."
    if count > MAX_LISTED:
        summary += f" The longest {MAX_LISTED} are listed."
    if len(cards) == MAX_ILLUSTRATED:
        summary += f" Evidence is shown for the longest {MAX_ILLUSTRATED} that have any."
    listed = sorted(longest, key=lambda event: event.start)
    rows = [
        (
            clock.text(e.start),
            _lasted(e),
            e.subject,
            e.type.words,
            e.origin,
            _notes(e, period, clock),
        )
        for e in listed
    ]
    table = _table("alarms", ["Start", "Lasted", "Subject", "Fault", "Origin", "Notes"], rows)
    return f'<p class="lead">{summary}</p>{table}' + "".join(cards.get(e, "") for e in listed)


def _card(event: StoredEvent, evidence: Evidence, folder: Path, clock: WallClock) -> str:
    rows = ""
    for name in dict.fromkeys(still.input for still in evidence.stills):
        cells = "".join(_still(evidence, folder, name, moment) for moment in MOMENTS)
        rows += f'<div class="stills">{cells}</div>'
    # A long fault has readings at its two ends only; the plot shows its beginning.
    psnr = {r.offset_s: r.psnr_db for r in evidence.measurements if abs(r.offset_s) < 90}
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
    title = f"{event.type.words} on {event.subject}, origin {event.origin}"
    return (
        f"<article><h3>{escape(title)}</h3>"
        f"<p>{clock.text(event.start)}, {_lasted(event)}</p>{rows}{plot}</article>"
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


def _warnings(tallies: Sequence[Tally]) -> str:
    if not tallies:
        return "<p>None.</p>"
    rows = [(t.subject, t.type.words, t.origin, t.times, length_text(t.length_s)) for t in tallies]
    return _table("warnings", ["Subject", "Fault", "Origin", "Times", "In all"], rows)


def _lasted(event: StoredEvent) -> str:
    return "not yet over" if event.duration_s is None else length_text(event.duration_s)


def _table(style: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "<thead><tr>" + "".join(f"<th>{text}</th>" for text in heads) + "</tr></thead>"
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f'<div class="wide"><table class="{style}">{head}{body}</table></div>'
