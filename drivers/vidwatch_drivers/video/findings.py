"""What reading a file has shown, beside its frames."""

from dataclasses import dataclass, field

from vidwatch.status import StreamStatus
from vidwatch_drivers.transport.tables import ServiceEntry


@dataclass(slots=True)
class Findings:
    stream: StreamStatus | None = None  # for a transport stream, as are the next three
    services: tuple[ServiceEntry, ...] = ()
    has_service: bool = False  # the one that was asked for
    losses: list[int] = field(default_factory=list)  # frames at which the service lost packets
    notes: dict[str, str] = field(default_factory=dict)  # by subject: what was not read, and why
