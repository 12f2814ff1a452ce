"""The status page's twin for a terminal. Its imports are light, to start fast."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, TextIO

from vidwatch.report.clock import UTC_CLOCK, WallClock
from vidwatch.status import errors_in_words
from vidwatch.text import printable

Json = dict[str, Any]
Row = tuple[str, Sequence[str]]  # a tone, and the cells

UNKNOWN = "-"
_TONES = {"ok": "32", "warning": "33", "alarm": "1;31", "unknown": "35", "dim": "2", "bold": "1"}
_ORIGINS = {"link": "on the link", "source": "at the source", "unknown": "origin unknown"}
_WITHOUT_ORIGIN = ("peer_lost", "overload", "no_lock")


def wants_colour(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def paint(text: str, tone: str, colour: bool) -> str:
    """`tone` is a state, `dim` or `bold`; anything else leaves the text plain."""
    return f"\x1b[{_TONES[tone]}m{text}\x1b[0m" if colour and tone in _TONES else text


def render(status: Json, *, colour: bool = False, clock: WallClock = UTC_CLOCK) -> str:
    """Lay out what `status_json` made. There is no line end after the last line."""
    alarms = sorted(status["alarms"], key=_calmness)
    state = paint(status["state"].upper(), status["state"], colour)
    name = paint(printable(status["name"]), "bold", colour)
    sections: list[tuple[Sequence[str], Iterable[Row]]] = [
        (
            ("ALARM", "SUBJECT", "TYPE", "WHERE", "SINCE", ""),
            (_alarm(each, clock) for each in alarms),
        ),
        (("SHELVED", "ON", "UNTIL"), (_shelf(each, clock) for each in status.get("shelves", ()))),
        (("PROBLEM",), (("warning", [problem]) for problem in status["problems"])),
        (
            ("LINK", "PATH", "LOCK", "PSNR", "VQM", "DELAY", "SIDE CHANNEL", ""),
            (_link(key, part, alarms) for key, part in status["links"].items()),
        ),
        (
            ("CALIBRATION", "SHIFT", "SCALE", "GAIN", "OFFSET"),
            (
                _calibration(link_name, link["calibration"])
                for link_name, link in status["links"].items()
                if link["calibration"]["gain"] is not None
            ),
        ),
        (
            ("PAIR", "LEGS", "LOCK", "USING", "PSNR", "DELAY", ""),
            (_pair(key, part, alarms) for key, part in status["pairs"].items()),
        ),
        (
            ("INPUT", "FORMAT", "FRAMES", "DROPPED", "FRAME TIME", ""),
            (_input(key, part, alarms) for key, part in status["inputs"].items()),
        ),
        (
            ("STREAM", "SERVICE", "RATE", "ERRORS", ""),
            (
                _stream(key, part)
                for key, each in status["inputs"].items()
                if (part := each.get("stream"))
            ),
        ),
        (
            ("SOUND", "CONTENT", "LEVELS (dBFS)", "SHORT-TERM", "INTEGRATED", "TRUE PEAK", ""),
            (
                _sound(key, part)
                for key, each in status["inputs"].items()
                if (part := each.get("audio"))
            ),
        ),
        (
            ("SOUND OF", "COMPARED", "LIP SYNC", "GAIN", "DELAY", ""),
            (
                _compared_sound(key, each)
                for key, each in (*status["links"].items(), *status["pairs"].items())
                if each.get("audio")
            ),
        ),
        (
            ("PEER", "CONNECTION", ""),
            (_peer(key, part, alarms) for key, part in status["peers"].items()),
        ),
    ]
    tables = [_table(headings, list(rows), colour) for headings, rows in sections]
    title = f"{name}: {state}, up {_span(status['uptime_s'])}"
    if status.get("version"):
        title += printable(f", vidwatch {status['version']}, settings {status['config_checksum']}")
    return "\n\n".join(filter(None, [title, *tables]))


def _calmness(alarm: Json) -> tuple[bool, ...]:
    return alarm["shelved"], alarm["severity"] != "alarm", alarm["latched"]


def _alarm(alarm: Json, clock: WallClock) -> Row:
    marks = [mark for mark in ("acknowledged", "latched", "shelved") if alarm[mark]]
    return "dim" if alarm["shelved"] else alarm["severity"], [
        alarm["severity"],
        alarm["subject"],
        alarm["type"],
        "" if alarm["type"] in _WITHOUT_ORIGIN else _ORIGINS[alarm["origin"]],
        clock.text(datetime.fromisoformat(alarm["since"])),
        _remarks(*marks, alarm["detail"]),
    ]


def _shelf(shelf: Json, clock: WallClock) -> Row:
    return "warning", [
        shelf["type"] or "every alarm",
        shelf["subject"] or "the whole box",
        clock.text(datetime.fromisoformat(shelf["until"])),
    ]


def _link(name: str, link: Json, alarms: list[Json]) -> Row:
    is_away = link.get("opted_out", False)  # a box of an earlier release has none of these
    logos = (
        "a logo at {{left: {left}, top: {top}, right: {right}, bottom: {bottom}}}".format(**each)
        for each in link.get("logos", ())
    )
    return _tone(name, alarms, link["locked"] or is_away), [
        name,
        f"{link['upstream']} -> {link['downstream']}",
        "opted out" if is_away else "locked" if link["locked"] else "no lock",
        _figure(link["psnr_db"], "{:.1f} dB"),
        _figure(link["vqm"], "{:.2f}"),
        _figure(link["delay_s"], "{:.2f} s"),
        _figure(link["side_channel_kbps"], "{:.0f} kb/s"),
        _remarks(link.get("conversion") or "", *logos, link["note"]),
    ]


def _calibration(name: str, found: Json) -> Row:
    return "", [
        name,
        ", ".join(_figure(found[key], "{:+d}") for key in ("shift_x", "shift_y")),
        " x ".join(_figure(found[key], "{:.3f}") for key in ("scale_x", "scale_y")),
        _figure(found["gain"], "{:.3f}"),
        _figure(found["offset"], "{:+.1f}"),
    ]


def _pair(name: str, pair: Json, alarms: list[Json]) -> Row:
    selected = pair.get("changeover")  # a box of an earlier release has none
    remarks = selected and f"changeover on leg {selected}", pair["note"]
    return _tone(name, alarms, pair["locked"]), [
        name,
        f"{pair['a']} + {pair['b']}",
        "locked" if pair["locked"] else "no lock",
        pair["using"] or UNKNOWN,
        _figure(pair["psnr_db"], "{:.1f} dB"),
        _figure(pair["delay_frames"], "{} frames"),
        "; ".join(filter(None, remarks)),
    ]


def _input(name: str, source: Json, alarms: list[Json]) -> Row:
    has_signal = source["signal"] == "ok"
    budget = _figure(source["budget_ms"], "{:.1f} ms")
    return _tone(name, alarms, has_signal), [
        name,
        source["format"] or UNKNOWN,
        str(source["frames"]),
        str(source["dropped"]),
        _figure(source["frame_ms"], "{:.1f} of " + budget),
        _remarks(
            "" if has_signal else source["signal"],
            f"shed {', '.join(source['shed'])}" if source["shed"] else "",
            source.get("note", ""),
        ),
    ]


def _stream(name: str, stream: Json) -> Row:
    service = _remarks(_figure(stream["service"], "{}"), stream["service_name"]).replace(
        "; ", " ", 1
    )
    return "warning" if stream["missing"] else "", [
        name,
        service + (f", one of {stream['services']}" if stream["services"] > 1 else ""),
        _figure(stream["kbps"], "{:.0f} kb/s"),
        errors_in_words(stream) or "none",
        _remarks(
            *(f"no {each}" for each in stream["missing"]),
            *(
                f"{key.replace('_', ' ')}: {stream[key]}"
                for key in ("srt_lost_packets", "junk_datagrams", "overruns")
                if stream[key]
            ),
        ),
    ]


def _sound(name: str, sound: Json) -> Row:
    has_signal = sound["signal"] == "ok"
    return "" if has_signal else "unknown", [
        name,
        sound["content"] or UNKNOWN,
        " ".join(f"{level:.0f}" for level in sound["levels_dbfs"].values()) or UNKNOWN,
        _figure(sound["short_term_lufs"], "{:.1f} LUFS"),
        _figure(sound["loudness_lufs"], "{:.1f} LUFS"),
        _figure(sound["true_peak_dbtp"], "{:+.1f} dBTP"),
        _remarks(
            sound["detail"] if has_signal else sound["signal"],
            f"gaps of this box's own: {sound['gaps']}" if sound["gaps"] else "",
        ),
    ]


def _compared_sound(name: str, subject: Json) -> Row:
    sound = subject["audio"]
    return "" if sound["compared"] else "unknown", [
        name,
        "yes" if sound["compared"] else "no",
        _figure(subject.get("lip_sync_ms"), "{:+.0f} ms"),
        _figure(sound["gain_db"], "{:+.1f} dB"),
        _figure(sound["delay_s"], "{:.2f} s"),
        sound["note"],
    ]


def _peer(name: str, peer: Json, alarms: list[Json]) -> Row:
    counts = {kind: peer.get(f"{kind}_messages") for kind in ("bad", "dropped")}
    return _tone(name, alarms, peer["connected"]), [
        name,
        "connected" if peer["connected"] else "not connected",
        _remarks(peer["note"], *(f"{n} {kind} messages" for kind, n in counts.items() if n)),
    ]


def _tone(subject: str, alarms: list[Json], working: bool) -> str:
    # A leg's subject is PAIR/a or PAIR/b.
    own = [alarm for alarm in alarms if alarm["subject"].partition("/")[0] == subject]
    severities = {alarm["severity"] for alarm in own if not alarm["shelved"]}
    if "alarm" in severities:
        return "alarm"
    if not working:
        return "unknown"
    return "warning" if severities else ""


def _table(headings: Sequence[str], rows: list[Row], colour: bool) -> str:
    if not rows:
        return ""
    lines = [(tone, list(map(printable, cells))) for tone, cells in [("dim", headings), *rows]]
    widths = [max(len(cells[column]) for _, cells in lines) for column in range(len(headings))]
    return "\n".join(
        paint("  ".join(map(str.ljust, cells, widths)).rstrip(), tone, colour)
        for tone, cells in lines
    )


def _figure(value: float | None, pattern: str) -> str:
    return UNKNOWN if value is None else pattern.format(value)


def _remarks(*remarks: str) -> str:
    return "; ".join(filter(None, remarks))


def _span(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
