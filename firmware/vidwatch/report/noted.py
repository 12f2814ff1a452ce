"""Which of the operators' notes belong to which stored events."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from vidwatch.alarms.notes import OperatorNote
from vidwatch.report.records import StoredEvent


class Noted:
    def __init__(self, notes: Iterable[OperatorNote]) -> None:
        self._acks: defaultdict[object, list[OperatorNote]] = defaultdict(list)
        self._shelves: list[OperatorNote] = []
        for note in notes:
            if note.action == "ack":
                self._acks[note.subject, note.type, note.since].append(note)
            elif note.action == "shelve":
                self._shelves.append(note)

    def on(self, event: StoredEvent) -> StoredEvent:
        notes = list(self._acks.get((event.subject, event.type, event.start), ()))
        notes += (each for each in self._shelves if event.shelved and _covers(each, event))
        return replace(event, notes=tuple(notes)) if notes else event


def _covers(shelf: OperatorNote, event: StoredEvent) -> bool:
    return (
        event.start < shelf.until
        and (event.end is None or event.end > shelf.since)
        and shelf.subject in (None, event.subject, event.subject.partition("/")[0])
        and shelf.type in (None, event.type)
    )
