"""What an operator did to alarms, with who, when and why. The history keeps them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from vidwatch.events import EventType, utc_text

LONGEST_NOTE, LONGEST_NAME = 500, 64

Action = Literal["ack", "shelve", "unshelve"]


@dataclass(frozen=True, slots=True)
class OperatorNote:
    """No subject or no type means any."""

    action: Action
    time: datetime
    by: str
    text: str
    subject: str | None
    type: EventType | None
    # A shelf's span, or at both ends the start of the alarm that was acknowledged.
    since: datetime
    until: datetime
    is_planned: bool = False  # works that a report may leave out

    def json(self) -> dict[str, object]:
        said = {"action": self.action, "time": utc_text(self.time), "by": self.by}
        return said | {"note": self.text, "planned": self.is_planned}
