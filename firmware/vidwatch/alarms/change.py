"""What the board tells the history and the fleet."""

import enum
from dataclasses import dataclass
from datetime import datetime

from vidwatch.events import Alarm


class ChangeKind(enum.StrEnum):
    RAISED = "raised"
    ESCALATED = "escalated"
    UPDATED = "updated"  # acknowledged, latched, shelved, back from the shelf, or made a warning
    CLEARED = "cleared"


@dataclass(frozen=True, slots=True)
class AlarmChange:
    kind: ChangeKind
    alarm: Alarm
    time: datetime
    # When the fault itself ended, once cleared or latched: `since` plus its monotonic length.
    end: datetime | None = None
