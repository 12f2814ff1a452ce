"""A link is measured on the box that has its downstream input, whichever box names it."""

from dataclasses import replace

from vidwatch.box.exchange import outline
from vidwatch.box.feeds import OK, FeedSignal
from vidwatch.box.input_state import InputState
from vidwatch.box.peer import LOST_AFTER_S, Peer
from vidwatch.box.protocol import MAX_FAULTS, Verdict
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.events import EventType, Fault, Origin
from vidwatch.region import Region
from vidwatch.status import LinkStatus

UPSTREAM_DARK_AFTER_S = 0.9  # the upstream box has waited half a second already
VERDICT_EVERY_S = 1.0
CLOCK_SLACK_S = 0.25
OLDEST_FAULT_S = 3e8


class MeasuredLink:
    """Measured here: for this box, or for the peer that is its `owner`."""

    def __init__(
        self, name: str, upstream: End, at: InputState, settings: LinkSettings, owner: Peer | None
    ) -> None:
        self.name = name
        self.key = name if owner is None else f"{owner.name}/{name}"  # as its input knows it
        self.upstream = upstream
        self.at = at
        self.settings = settings
        self.owner = owner
        self._blame: tuple[float, Origin] | None = None  # for the loss of signal that began then
        self._told: object = None
        self._told_s = -float("inf")

    @property
    def definition(self) -> object:
        return self.upstream, self.at, self.settings, self.owner

    @property
    def crops(self) -> frozenset[Region]:
        crop = self.at.report.crops.get(self.key) if self.at.report else None
        return frozenset() if crop is None else frozenset([crop])

    @property
    def bad_packets(self) -> int:
        return self.at.report.bad_packets.get(self.key, 0) if self.at.report else 0

    def status(self, sent: FeedSignal) -> LinkStatus:
        report, downstream = self.at.report, self.at.name
        status = (report and report.links.get(self.key)) or LinkStatus()
        status = replace(status, upstream=str(self.upstream), downstream=downstream)
        if self.at.signal != OK:
            return blind(status, f"{downstream}: {self.at.signal or 'starting'}")
        if sent.text != OK:
            return blind(status, self._upstream_trouble(sent))
        if report and self.key in report.refusals and not status.locked:
            return replace(status, note=f"unusable features: {report.refusals[self.key]}")
        return status

    def faults(self, sent: FeedSignal, now_s: float) -> list[Fault]:
        faults = [
            fault
            for fault in self.at.faults
            if fault.subject == self.key and fault.type is not EventType.OVERLOAD
        ]
        if dark := self.at.no_signal():
            faults.append(replace(dark, subject=self.key, origin=self._origin(dark, sent)))
        elif sent.dark_s is not None and now_s - sent.dark_s >= UPSTREAM_DARK_AFTER_S:
            unwatched = (self.key, EventType.NO_SIGNAL, Origin.SOURCE, sent.dark_s)
            faults.append(Fault(*unwatched, detail=self._upstream_trouble(sent)))
        return faults

    def tell_owner(self, sent: FeedSignal, now_s: float) -> None:
        status, faults = self.status(sent), self.faults(sent, now_s)[-MAX_FAULTS:]
        news = status.locked, outline(faults)
        if self.owner and (news != self._told or now_s - self._told_s >= VERDICT_EVERY_S):
            self._told, self._told_s = news, now_s
            status = replace(status, upstream="", downstream="")
            verdict = Verdict(link=self.name, now_s=now_s, status=status, faults=tuple(faults))
            self.owner.send(verdict.encode(), now_s)

    def _upstream_trouble(self, sent: FeedSignal) -> str:
        return f"{self.upstream}: {sent.text}" if sent.text else f"waiting for {self.upstream}"

    def _origin(self, dark: Fault, sent: FeedSignal) -> Origin:
        """Decided once, so that one loss of signal stays one event."""
        if self._blame is None or self._blame[0] != dark.start_s:
            # A gap at the sending end may still be on its way here.
            sent_dark = dark.start_s - sent.relit_s < max(self.settings.max_delay_s, 0)
            if self.at.hung or sent.text is None:
                origin = Origin.UNKNOWN
            else:
                origin = Origin.SOURCE if sent.text != OK or sent_dark else Origin.LINK
            self._blame = dark.start_s, origin
        return self._blame[1]


class DelegatedLink:
    """Named here, and measured by the peer that has its downstream input."""

    def __init__(
        self, name: str, upstream: End, downstream: End, settings: LinkSettings, host: Peer
    ) -> None:
        self.name = name
        self.upstream = upstream
        self.downstream = downstream
        self.settings = settings
        self.host = host
        self._verdict: Verdict | None = None
        self._heard_s = -float("inf")
        self._clock_offset_s = 0.0
        self._missing = FeedSignal()

    @property
    def definition(self) -> object:
        return self.upstream, self.downstream, self.settings, self.host

    def hear(self, verdict: Verdict, now_s: float) -> bool:
        """True if its faults have changed."""
        before = self._verdict.faults if self._verdict else ()
        # The quickest verdict tells the offset best. Holding it keeps a fault's start still.
        offset_s = now_s - verdict.now_s
        drift_s = offset_s - self._clock_offset_s
        if self._verdict is None or not -CLOCK_SLACK_S < drift_s < LOST_AFTER_S:
            self._clock_offset_s = offset_s
        self._verdict, self._heard_s = verdict, now_s
        return outline(before) != outline(verdict.faults)

    def excuse(self, pause_s: float) -> None:
        self._heard_s += pause_s

    def status(self, sent: FeedSignal, now_s: float) -> LinkStatus:
        status = self._verdict.status if self._verdict else LinkStatus()
        status = replace(status, upstream=str(self.upstream), downstream=str(self.downstream))
        if not self._is_fresh(now_s):
            return blind(status, self._lack() or f"waiting for {self.downstream}")
        if sent.text != OK:
            return blind(status, f"{self.upstream}: {sent.text or 'nothing is heard'}")
        return status

    def faults(self, now_s: float) -> list[Fault]:
        self._missing.update(self._lack(), now_s)
        if self._missing.dark_s is not None:
            missing = (self.name, EventType.NO_SIGNAL, Origin.UNKNOWN, self._missing.dark_s)
            return [Fault(*missing, detail=self._missing.text or "")]
        if self._verdict is None or not self._is_fresh(now_s):
            return []

        def here(time_s: float) -> float:
            return min(max(time_s + self._clock_offset_s, now_s - OLDEST_FAULT_S), self._heard_s)

        return [
            replace(
                fault,
                subject=self.name,
                start_s=here(fault.start_s),
                end_s=None if fault.end_s is None else here(max(fault.start_s, fault.end_s)),
            )
            for fault in self._verdict.faults
        ]

    def _is_fresh(self, now_s: float) -> bool:
        # Its faults outlast the peer's heartbeat, so that peer_lost is raised before they clear.
        return now_s - self._heard_s < LOST_AFTER_S + VERDICT_EVERY_S and self.host.connected

    def _lack(self) -> str | None:
        theirs = self.host.theirs
        if theirs is None or self.downstream.input in theirs.feeds:
            return None
        return f"{self.downstream}: {no_such_input(list(theirs.feeds))}"


def blind(status: LinkStatus, note: str) -> LinkStatus:
    """The last good numbers are not shown in place of unknown ones."""
    return replace(
        status, locked=False, psnr_db=None, vqm=None, vqm_parameters=None, delay_s=None, note=note
    )


def no_such_input(feeds: list[str]) -> str:
    inputs = ", ".join(name for name in feeds if "/" not in name)
    return f"that box has no such input; it has {inputs or 'none'}"
