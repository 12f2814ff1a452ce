"""The `history:` key: how much the box keeps, and how often it writes."""

from pydantic import Field

from vidwatch.config.section import Section


class HistorySettings(Section):
    max_mb: float = Field(200, ge=1, le=100_000, description="megabytes, 1 to 100000")
    evidence_mb: float = Field(
        200, ge=0, le=100_000, description="megabytes, up to 100000; 0 keeps no evidence"
    )
    write_every_s: float = Field(10, ge=1, le=600, description="seconds, 1 to 600")
