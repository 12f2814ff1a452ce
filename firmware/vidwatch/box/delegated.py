"""A link that this box names, and that the peer with its downstream input measures."""

import math
from dataclasses import replace

from vidwatch.box.exchange import outline
from vidwatch.box.feeds import OK, FeedSignal, no_such_input
from vidwatch.box.measured import NO_LOCK_AFTER_S, OPTED_OUT, VERDICT_EVERY_S, blind
from vidwatch.box.peer import LOST_AFTER_S, Peer
from vidwatch.box.protocol import Verdict
from vidwatch.box.sound.state import TOO_OLD, SoundFeed
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.events import EventType, Fault, Health, Origin
from vidwatch.status import LinkStatus, SoundLinkStatus

CLOCK_SLACK_S = 0.25
OLDEST_FAULT_S = 3e8
REDETECT_S = 3.0  # a box of the first release that has been locked so long would have found a fault


class DelegatedLink:
    def __init__(
        self, name: str, upstream: End, downstream: End, settings: LinkSettings, host: Peer
    ) -> None:
        self.name = name
        self.upstream = upstream
        self.downstream = downstream
        self.settings = settings
        self.host = host
        self.sent = FeedSignal()  # its feed's, once it is routed
        self.sent_sound = SoundFeed()
        self.opted_out = False
        self._verdict: Verdict | None = None
        self._heard_s = -math.inf
        self._clock_offset_s = 0.0
        self._late_s: float | None = None  # since when verdicts have come that were held up
        self._missing = FeedSignal()
        self._judged_s: float | None = None  # when a verdict last showed that
        self._locked_s = math.inf  # since when
        self._unjudged_for_s = 0.0

    @property
    def definition(self) -> object:
        return self.upstream, self.downstream, self.settings, self.host

    @property
    def is_unjudged(self) -> bool:
        return self._unjudged_for_s > 0 or bool(self._verdict and self._verdict.unjudged)

    @property
    def has_sound(self) -> bool:
        """Or may have, for all that is known."""
        return self._verdict is None or self._verdict.status.audio is not None

    @property
    def health(self) -> Health:
        verdict = self._verdict
        if verdict and verdict.health is not None:
            return verdict.health.later(self._clock_offset_s)
        if verdict is None or (self._heard_s - self._locked_s < REDETECT_S and not self.opted_out):
            return Health()
        everything = dict.fromkeys(map(str, EventType), self._heard_s)
        return Health(everything, everything)

    def hear(self, verdict: Verdict, now_s: float) -> bool:
        """True if its faults have changed."""
        before = self._verdict.faults if self._verdict else ()
        # The quickest verdict tells the offset best. Holding it keeps a fault's start still.
        offset_s = now_s - verdict.now_s
        drift_s = offset_s - self._clock_offset_s
        is_late = self._is_held_up(verdict, drift_s, now_s)
        if self._verdict is None or not (is_late or -CLOCK_SLACK_S < drift_s < LOST_AFTER_S):
            self._clock_offset_s = offset_s
        self._verdict, self._heard_s = verdict, now_s
        self._locked_s = min(self._locked_s, now_s) if verdict.status.locked else math.inf
        return outline(before) != outline(verdict.faults)

    def excuse(self, pause_s: float) -> None:
        self._heard_s += pause_s

    def tick(self, now_s: float) -> None:
        """A host of this release raises no_lock itself, but not for its own silence."""
        self._missing.update(self._lack(), now_s)
        verdict = self._fresh_verdict(now_s)
        is_judged = self._missing.dark_s is not None or (
            verdict is not None
            and self._late_s is None
            and (
                verdict.health is not None
                or verdict.status.locked
                or bool(verdict.faults)
                or self.opted_out
            )
        )
        if is_judged or self._judged_s is None:
            self._judged_s = now_s
        self._unjudged_for_s = now_s - self._judged_s

    def status(self, now_s: float) -> LinkStatus:
        status = self._verdict.status if self._verdict else LinkStatus()
        status = replace(status, upstream=str(self.upstream), downstream=str(self.downstream))
        if self._fresh_verdict(now_s) is None:
            note = self._lack() or f"waiting for {self.downstream}"
            return blind(replace(status, audio=status.audio and SoundLinkStatus(note=note)), note)
        if self.host.theirs and self.host.theirs.release == 1 and self.sent_sound.text == OK:
            status = replace(status, audio=SoundLinkStatus(note=f"{self.downstream}: {TOO_OLD}"))
        if self.opted_out:
            return replace(blind(status, OPTED_OUT), opted_out=True)
        if self.sent.text != OK:
            return blind(status, f"{self.upstream}: {self.sent.text or 'nothing is heard'}")
        return status

    def faults(self, now_s: float) -> list[Fault]:
        if self._missing.dark_s is not None:
            missing = (self.name, EventType.NO_SIGNAL, Origin.UNKNOWN, self._missing.dark_s)
            return [Fault(*missing, detail=self._missing.text or "")]
        if self._judged_s is not None and self._unjudged_for_s >= NO_LOCK_AFTER_S:
            unjudged = (self.name, EventType.NO_LOCK, Origin.UNKNOWN, self._judged_s)
            return [Fault(*unjudged, detail=self.status(now_s).note)]
        verdict = self._fresh_verdict(now_s)
        faults = self._here(verdict.faults, now_s) if verdict else []
        if verdict and self.opted_out and not verdict.status.opted_out:
            # A host of the first release goes on comparing, so only dead air can be believed.
            dead = (f for f in faults if f.type.is_dead_air and f.origin is not Origin.SOURCE)
            return [replace(fault, origin=Origin.UNKNOWN) for fault in dead]
        return faults

    def lost(self, now_s: float) -> list[Fault]:
        """The stretches without judged frames that the link answers for."""
        if (verdict := self._fresh_verdict(now_s)) is None or self.opted_out:
            return []
        if verdict.health is not None:
            return self._here(verdict.lost, now_s)
        uncounted = EventType.NO_SIGNAL, EventType.MISMATCH  # by the first release
        faults = self._here(verdict.faults, now_s)
        return [each for each in faults if each.origin is Origin.LINK and each.type in uncounted]

    def settled(self, now_s: float) -> list[Fault]:
        return self._here(self._verdict.settled, now_s) if self._verdict else []

    def _is_held_up(self, verdict: Verdict, drift_s: float, now_s: float) -> bool:
        """A queue empties at once. If verdicts keep coming as late, the host's clock has moved."""
        if self._verdict is None or drift_s < LOST_AFTER_S or verdict.now_s < self._verdict.now_s:
            self._late_s = None
        elif self._late_s is None or now_s - self._heard_s >= LOST_AFTER_S:
            self._late_s = now_s
        elif now_s - self._late_s >= LOST_AFTER_S:
            self._late_s = None
        return self._late_s is not None

    def _here(self, faults: tuple[Fault, ...], now_s: float) -> list[Fault]:
        def here(time_s: float) -> float:
            return min(max(time_s + self._clock_offset_s, now_s - OLDEST_FAULT_S), self._heard_s)

        return [
            replace(
                fault,
                subject=self.name,
                start_s=here(fault.start_s),
                end_s=None if fault.end_s is None else here(max(fault.start_s, fault.end_s)),
            )
            for fault in faults
        ]

    def _fresh_verdict(self, now_s: float) -> Verdict | None:
        # Its faults outlast the peer's heartbeat, so that peer_lost is raised before they clear.
        is_fresh = now_s - self._heard_s < LOST_AFTER_S + VERDICT_EVERY_S and self.host.connected
        return self._verdict if is_fresh else None

    def _lack(self) -> str | None:
        theirs = self.host.theirs
        if theirs is None or self.downstream.input in theirs.feeds:
            return None
        return f"{self.downstream}: {no_such_input(list(theirs.feeds))}"
