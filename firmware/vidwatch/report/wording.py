"""How the history is put into words, in the terminal and in the report."""

from vidwatch.alarms.notes import OperatorNote
from vidwatch.report.clock import UTC_CLOCK, WallClock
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


def event_notes(event: StoredEvent, clock: WallClock = UTC_CLOCK) -> str:
    noted = {note.action for note in event.notes}
    notes = [
        event.detail,
        _INTERRUPTIONS.get(event.interrupted or "", ""),
        "acknowledged" if event.acknowledged and "ack" not in noted else "",
        "shelved" if event.shelved and "shelve" not in noted else "",
        *(note_text(note, clock) for note in event.notes),
    ]
    return "; ".join(filter(None, notes))


def note_text(note: OperatorNote, clock: WallClock) -> str:
    done = "acknowledged" if note.action == "ack" else "shelved"
    done += " for planned works" * note.is_planned + f" by {note.by}" * bool(note.by)
    return f"{done} at {clock.minute(note.time)}" + f": {note.text}" * bool(note.text)
