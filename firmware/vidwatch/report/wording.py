"""How the history is put into words, in the terminal and in the report."""

from vidwatch.report.records import StoredEvent

_INTERRUPTIONS = {
    "stop": "still there when the box was stopped",
    "crash": "still there when the box died",
}


def length_text(seconds: float) -> str:
    if seconds < 59.95:
        return f"{round(seconds, 2 if seconds < 1 else 1):g} s"
    whole = round(seconds)
    parts = {"d": whole // 86400, "h": whole // 3600 % 24, "min": whole // 60 % 60, "s": whole % 60}
    return " ".join(f"{count} {unit}" for unit, count in parts.items() if count)


def event_notes(event: StoredEvent) -> str:
    notes = [
        event.detail,
        _INTERRUPTIONS.get(event.interrupted or "", ""),
        "acknowledged" if event.acknowledged else "",
        "shelved" if event.shelved else "",
    ]
    return "; ".join(filter(None, notes))
