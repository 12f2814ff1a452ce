"""A link is measured on the box that has its downstream input, whichever box names it."""

import math
from dataclasses import replace

from vidwatch.box.diary import Unsettled, read_diary
from vidwatch.box.exchange import Framing, outline
from vidwatch.box.feeds import OK, FeedSignal
from vidwatch.box.input_state import InputState
from vidwatch.box.peer import Peer
from vidwatch.box.protocol import MAX_FAULTS, Verdict, for_first_release
from vidwatch.box.sound.state import SoundFeed
from vidwatch.box.stills import StillCollector
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.events import EventType, Fault, Health, Origin
from vidwatch.status import LinkSight, LinkStatus, SoundLinkStatus

UPSTREAM_DARK_AFTER_S = 0.9  # the upstream box has waited half a second already
VERDICT_EVERY_S = 1.0
NO_LOCK_AFTER_S = 25.0  # of moving picture; longer than the default search of the delay range
MOVING_S = 3.0  # a picture that has moved so lately is a moving picture
DELAY_SLACK_S = 1.0
SENT_FOR_S = 0.5  # features of so much of an outage show that its pictures were sent
SAME_OUTAGE_S = 4.0  # an origin that is found so soon holds from the outage's start
OPTED_OUT = "opted out, so the received picture is checked with no reference"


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
        self.sent = FeedSignal()  # its feed's, once it is routed
        self.sent_sound = SoundFeed()
        self.unsettled = Unsettled()
        self.stills = StillCollector()
        self.opted_out = False
        self._outage: Fault | None = None
        self._excused_s = -math.inf  # until when frames were missing through no fault of the link
        self._unjudged_s: float | None = None  # since when a moving picture has not been judged
        self._unjudged_for_s = 0.0
        self._ticked_s = math.inf
        self._told: object = None
        self._told_s = -math.inf

    @property
    def definition(self) -> object:
        return self.upstream, self.at, self.settings, self.owner

    @property
    def framing(self) -> Framing:
        return (self.at.report and self.at.report.framings.get(self.key)) or Framing()

    @property
    def bad_packets(self) -> int:
        of_sound = self.at.sound.link(self.key).bad_packets if self.at.sound else 0
        return of_sound + (self.at.report.bad_packets.get(self.key, 0) if self.at.report else 0)

    @property
    def has_sound(self) -> bool:
        return self.at.sound is not None

    @property
    def sight(self) -> LinkSight:
        return (self.at.report and self.at.report.sights.get(self.key)) or LinkSight()

    @property
    def is_unjudged(self) -> bool:
        """Whether a moving picture arrives that nothing has been compared with."""
        return self._unjudged_s is not None

    @property
    def health(self) -> Health:
        """A moving picture is not dead air, whoever was to blame."""
        seen = self.at.health.received
        lit = {name: at_s for name, at_s in seen.items() if name == EventType.NO_SIGNAL}
        moving = {name: at_s for name, at_s in seen.items() if EventType(name).is_dead_air}
        sent = lit if self.sent.text == OK else {}
        if self.sent.text is None and moving:
            sent = {**moving, EventType.NO_SIGNAL: max(moving.values())}
        if self.opted_out:  # nothing that the link carries is on air
            off_air = dict.fromkeys(map(str, EventType), self._ticked_s)
            shown = {
                name: at_s for name, at_s in off_air.items() if not EventType(name).is_dead_air
            }
            return Health(shown | lit | moving, off_air)
        health = self.sight.health | Health(lit | moving, sent)
        return health | self.at.sound.link(self.key).health if self.at.sound else health

    def tick(self, now_s: float) -> None:
        sight, elapsed_s, self._ticked_s = self.sight, max(0.0, now_s - self._ticked_s), now_s
        is_moving = now_s - sight.moving_s < MOVING_S and self.sent.dark_s is None
        if now_s - sight.judged_s < MOVING_S or self.opted_out:
            self._unjudged_s, self._unjudged_for_s = None, 0.0
        elif is_moving:
            self._unjudged_s = self._unjudged_s or now_s
            self._unjudged_for_s += min(elapsed_s, 1.0)
        elif self._unjudged_for_s < NO_LOCK_AFTER_S:
            self._unjudged_s = None
        self._decide_outage(now_s)
        if not (self.at.hung or self.opted_out):
            self.unsettled.note(self.faults(now_s), now_s)
        if self.owner is not None and self.owner.theirs is not None:
            self._tell_owner(self.owner, now_s)

    def status(self, now_s: float) -> LinkStatus:
        report, downstream = self.at.report, self.at.name
        status = (report and report.links.get(self.key)) or LinkStatus()
        status = replace(status, upstream=str(self.upstream), downstream=downstream)
        status = self._with_sound(replace(status, opted_out=self.opted_out))
        if self.at.signal != OK:
            return blind(status, f"{downstream}: {self.at.signal or 'starting'}")
        if self.opted_out:
            return blind(status, OPTED_OUT)
        if self.sent.text != OK:
            return blind(status, self._upstream_trouble())
        if report and self.key in report.refusals and not status.locked:
            return replace(status, note=f"unusable features: {report.refusals[self.key]}")
        return status

    def faults(self, now_s: float) -> list[Fault]:
        dark_s = None if self.opted_out else self.sent.dark_s
        faults = [
            # With no signal where it is sent, dead air is what a sound link delivers.
            replace(fault, origin=Origin.SOURCE) if self._was_unsent(fault) else fault
            for fault in self.at.faults
            if fault.subject == self.key and fault.type is not EventType.OVERLOAD
        ]
        if self.at.sound:
            faults += self.at.sound.link_faults(self.key, self.sent_sound)
        if self._outage:
            faults.append(self._outage)
        elif dark_s is not None and now_s - dark_s >= UPSTREAM_DARK_AFTER_S:
            unwatched = (self.key, EventType.NO_SIGNAL, Origin.SOURCE, dark_s)
            faults.append(Fault(*unwatched, detail=self._upstream_trouble()))
        if self._unjudged_s is not None and self._unjudged_for_s >= NO_LOCK_AFTER_S:
            unjudged = (self.key, EventType.NO_LOCK, Origin.UNKNOWN, self._unjudged_s)
            faults.append(Fault(*unjudged, detail=self.status(now_s).note))
        return faults

    def lost(self, now_s: float) -> list[Fault]:
        """The stretches without frames that the link answers for."""
        outage, missing = self._outage, self.at.missing()
        if outage:
            missing = missing if outage.origin is Origin.LINK else []
            missing = [replace(gap, start_s=max(gap.start_s, outage.start_s)) for gap in missing]
        else:
            since_s = max(self._excused_s, self.sight.gap_s + self._reach_s)
            missing = [
                gap
                for gap in missing
                if gap.start_s > since_s and self._origin(gap.start_s) is Origin.LINK
            ]
        return [replace(gap, origin=Origin.LINK) for gap in missing]

    def settled(self, now_s: float) -> list[Fault]:
        return self.unsettled.settled(now_s)

    def settle(self, diary: bytes, now_s: float) -> None:
        delay_s = self.sight.delay_s
        delays_s = (0, max(0, self.settings.max_delay_s)) if delay_s is None else (delay_s,) * 2
        self.unsettled.settle(read_diary(diary), delays_s, now_s)

    def _with_sound(self, status: LinkStatus) -> LinkStatus:
        if (sound := self.at.sound) is None:
            return status
        if self.opted_out:
            return replace(status, audio=SoundLinkStatus(note="opted out, so it has no reference"))
        audio = sound.link_status(self.key, self.at.name, self.upstream, self.sent_sound)
        lip_sync_ms = sound.link(self.key).lip_sync_ms if audio.compared else None
        return replace(status, audio=audio, lip_sync_ms=lip_sync_ms)

    def _was_unsent(self, fault: Fault) -> bool:
        if fault.origin is not Origin.UNKNOWN or not fault.type.is_dead_air or self.opted_out:
            return False
        seen_s = fault.end_s or self._ticked_s - self.status(self._ticked_s).lag_s
        return self.sent.dark_s is not None or (
            fault.start_s <= self.sent.relit_s and seen_s - self.sent.relit_s < self._reach_s
        )

    @property
    def _reach_s(self) -> float:
        """For how long what was sent may still be on its way here."""
        delay_s = self.sight.delay_s
        return max(0.0, self.settings.max_delay_s if delay_s is None else delay_s) + DELAY_SLACK_S

    def _decide_outage(self, now_s: float) -> None:
        """A link that has been found dead stays so until its signal is back."""
        if (dark := self.at.no_signal()) is None:
            self._outage = None
            return
        stated = self._outage
        if stated and stated.origin is Origin.LINK and not self.opted_out:
            origin = Origin.LINK
        else:
            origin = self._origin(max(dark.start_s, now_s - SAME_OUTAGE_S / 2))
        if stated is None or stated.origin is not origin:
            is_new = stated is None or now_s - dark.start_s < SAME_OUTAGE_S
            start_s = dark.start_s if is_new else now_s
            stated = Fault(self.key, EventType.NO_SIGNAL, origin, start_s)
        self._outage = replace(stated, detail=dark.detail)
        if origin is not Origin.LINK:
            self._excused_s = now_s

    def _origin(self, missing_s: float) -> Origin:
        """Of frames that did not arrive then."""
        sight, sent = self.sight, self.sent
        if self.at.hung or sent.text is None or self.opted_out:
            return Origin.UNKNOWN
        if sent.text != OK or missing_s - sent.relit_s < self._reach_s:
            return Origin.SOURCE
        if missing_s - sight.gap_s < self._reach_s:
            return Origin.UNKNOWN  # the source may have been dark while it could not say so
        was_sent = sight.heard_s + max(0.0, sight.delay_s or 0.0) >= missing_s + SENT_FOR_S
        return Origin.LINK if was_sent else Origin.UNKNOWN

    def _tell_owner(self, owner: Peer, now_s: float) -> None:
        status, faults = self.status(now_s), self.faults(now_s)[-MAX_FAULTS:]
        news = status.locked, outline(faults)
        if news == self._told and now_s - self._told_s < VERDICT_EVERY_S:
            return
        self._told, self._told_s = news, now_s
        status = replace(status, upstream="", downstream="")
        verdict = Verdict(link=self.name, now_s=now_s, status=status, faults=tuple(faults))
        if owner.theirs and owner.theirs.release == 1:
            verdict = for_first_release(verdict)
        else:
            more = {
                "health": self.health,
                "unjudged": self.is_unjudged,
                "lost": tuple(self.lost(now_s)[-MAX_FAULTS:]),
                "settled": tuple(self.settled(now_s)),
            }
            verdict = verdict.model_copy(update=more)
        owner.send(verdict.encode(), now_s)

    def _upstream_trouble(self) -> str:
        text = self.sent.text
        return f"{self.upstream}: {text}" if text else f"waiting for {self.upstream}"


def blind(status: LinkStatus, note: str) -> LinkStatus:
    """The last good numbers are not shown in place of unknown ones."""
    return replace(
        status,
        lip_sync_ms=None,
        locked=False,
        psnr_db=None,
        vqm=None,
        vqm_parameters=None,
        delay_s=None,
        note=note,
    )
