"""A run of faulty frames on its way to being an event."""

from dataclasses import dataclass

from vidwatch.events import Event, EventType, Origin


@dataclass(slots=True)
class Spell:
    first: int
    last: int
    type: EventType | None = None  # None until it is certain enough to be reported
    detail: str = ""

    @property
    def length(self) -> int:
        return self.last - self.first + 1

    @property
    def event(self) -> Event | None:
        if self.type is None:
            return None
        return Event(self.type, Origin.LINK, self.first, self.last, self.detail)


class Tracker:
    """Follows one kind of link fault."""

    def __init__(self) -> None:
        self.spell: Spell | None = None
        self.brief = 0  # spells that ended before they were events
        self._ended: list[Event] = []

    @property
    def event(self) -> Event | None:
        return self.spell.event if self.spell else None

    def extend(self, number: int) -> Spell:
        self.spell = self.spell or Spell(number, number)
        self.spell.last = number
        return self.spell

    def close(self) -> None:
        if event := self.event:
            self._ended.append(event)
        elif self.spell:
            self.brief += 1
        self.spell = None

    def take_events(self) -> list[Event]:
        """Those that have ended since the last call."""
        ended, self._ended = self._ended, []
        return ended

    def close_after(self, gap: int, number: int) -> None:
        if self.spell and number - self.spell.last > gap:
            self.close()
