"""A stream input's counts, as faults: errors in the stream, and packets that this box loses."""

import math
from dataclasses import replace

from vidwatch.box.budget import OVERLOAD_AFTER_S
from vidwatch.events import EventType, Fault, Origin
from vidwatch.status import STREAM_ERRORS, StreamStatus, errors_in_words
from vidwatch.tracking import LINGER_S

QUIET_S = 2.0  # without an error, which ends an episode of them
OVERRUNS_APART_S = 15.0  # at most, to be one overload; a key frame may take 10 s to come
# Sync is lost in any outage, and that is `no_signal`.
RAISING = tuple(name for name in STREAM_ERRORS if name != "sync_losses")


class StreamFaults:
    def __init__(self, subject: str) -> None:
        self.status: StreamStatus | None = None
        self._subject = subject
        self._episode: Fault | None = None
        self._before = StreamStatus()  # the episode
        self._missing: dict[str, None] = {}  # at any time in it
        self._erred_s = self._damaged_s = -math.inf
        self._overruns_s = -math.inf, -math.inf  # the first and the latest of a series

    def update(self, status: StreamStatus, now_s: float) -> None:
        last, self.status = self.status or status, status
        if (status.overruns or 0) > (last.overruns or 0):
            first_s, latest_s = self._overruns_s
            self._overruns_s = first_s if now_s - latest_s < OVERRUNS_APART_S else now_s, now_s
        damage = (status.service_errors, status.decoder_errors)
        if status.service_incomplete or damage > (last.service_errors, last.decoder_errors):
            self._damaged_s = now_s
        if status.missing or status.errors_since(last, RAISING):
            self._extend(status, last, now_s)
        elif self._episode and now_s - self._erred_s >= QUIET_S:
            self._episode = replace(self._episode, end_s=self._erred_s)

    def faults(self, now_s: float) -> list[Fault]:
        is_recent = now_s - self._erred_s < QUIET_S + LINGER_S
        return [self._episode] if self._episode and is_recent else []

    def overload(self, now_s: float) -> Fault | None:
        first_s, latest_s = self._overruns_s
        if now_s - latest_s >= OVERRUNS_APART_S or latest_s - first_s < OVERLOAD_AFTER_S:
            return None
        detail = "the box cannot keep up with the stream, and drops frames"
        return Fault(self._subject, EventType.OVERLOAD, Origin.UNKNOWN, first_s, detail=detail)

    def _extend(self, status: StreamStatus, last: StreamStatus, now_s: float) -> None:
        if self._episode and self._episode.end_s is None:
            start_s = self._episode.start_s
        else:
            start_s, self._before, self._missing = now_s, last, {}
        self._erred_s = now_s
        self._missing |= dict.fromkeys(status.missing if len(self._missing) < 8 else ())
        counts = errors_in_words(status.errors_since(self._before, RAISING))
        detail = "; ".join(filter(None, [counts, *(f"no {each}" for each in self._missing)]))
        what = self._subject, EventType.STREAM_ERROR, Origin.UNKNOWN
        is_harmless = now_s - self._damaged_s >= QUIET_S
        self._episode = Fault(*what, start_s, detail=detail, minor=is_harmless)
