"""What the box's core concludes from one input's reports, and from their absence."""

from dataclasses import replace

from vidwatch.alarms.changeover import InputSight
from vidwatch.alarms.panels import Proof
from vidwatch.box.diary import Entry
from vidwatch.box.exchange import Assignment, InputReport
from vidwatch.box.feeds import OK
from vidwatch.box.signal import THEN
from vidwatch.box.sound.state import SoundState
from vidwatch.events import PROGRAMME_HOLD_S, EventType, Fault, Health, Origin
from vidwatch.status import InputStatus

NO_SIGNAL_AFTER_S = 1.4
FIRST_FRAME_WITHIN_S = 3.0  # a USB grabber takes a while to start
HUNG_AFTER_S = 5.0
RECOVERY_S = 6.0  # for old frames to drain and the delay to be found again
HUNG = "this box's work on the input has hung"
UNSTEADY = "the signal keeps dropping out"


class InputState:
    def __init__(self, name: str, has_sound: bool = False) -> None:
        self.name = name
        self.sound = SoundState() if has_sound else None
        self.assignment = Assignment()
        self.proof = Proof()
        self.report: InputReport | None = None  # None until its kernels are compiled
        self.hung = False
        self._reported_s = self._recovered_s = self._excused_s = -float("inf")
        self._before_pause: set[tuple[str, EventType]] = set()

    @property
    def signal(self) -> str | None:
        if self.hung:
            return HUNG
        if self.report is None:
            return None
        state = self.report.signal
        if state.unsteady:
            return UNSTEADY
        return state.cause or (OK if state.lit else None)

    @property
    def status(self) -> InputStatus:
        status = self.report.input if self.report else InputStatus()
        signal = self.signal or "starting"
        if self.sound:
            return replace(status, signal=signal, audio=self.sound.status)
        return status if status.signal == signal else replace(status, signal=signal)

    @property
    def faults(self) -> tuple[Fault, ...]:
        if self.report is None:
            return ()
        now_s = self.report.time_s
        return tuple(f for f in self.report.faults if not self._is_our_doing(f, now_s))

    @property
    def health(self) -> Health:
        if self.report is None:
            return Health()
        seen = dict(self.report.health.received)
        if self.signal == OK and self.report.signal.is_sure:
            seen[EventType.NO_SIGNAL] = self.report.time_s
        return Health(seen, seen) | self.sound.health if self.sound else Health(seen, seen)

    @property
    def sight(self) -> InputSight:
        if self.report is None:
            return InputSight()
        lasting = {fault.type: fault.start_s for fault in self.report.own if fault.end_s is None}
        moving_s = self.report.health.of(EventType.FREEZE, Origin.UNKNOWN)
        return InputSight(self.signal == OK, moving_s, lasting.get(EventType.PICTURE_LOSS))

    @property
    def diary_entry(self) -> Entry:
        if self.report is None or self.signal in (None, HUNG):
            return Entry.UNKNOWN
        if self.signal != OK:
            return Entry.NO_SIGNAL
        is_dead = any(fault.type.is_dead_air and fault.end_s is None for fault in self.report.own)
        if is_dead:
            return Entry.DEAD_AIR
        # A box that starts in a still needs a while to find it.
        return Entry.SOUND if self.sight.moving_s > -float("inf") else Entry.UNKNOWN

    def observe(self, report: InputReport) -> None:
        self.report, self._reported_s = report, max(self._reported_s, report.time_s)

    def excuse(self, now_s: float) -> None:
        """The whole box has stood still, so a missing report proves nothing."""
        self._before_pause = {(fault.subject, fault.type) for fault in self.faults}
        self._recovered_s = now_s + RECOVERY_S
        if not self.hung:
            self._reported_s = self._excused_s = now_s

    def check(self, now_s: float) -> None:
        reported_s = self._reported_s
        if self.sound and self.sound.report:
            reported_s = min(reported_s, max(self.sound.report.time_s, self._excused_s))
        self.hung = self.report is not None and now_s - reported_s > HUNG_AFTER_S

    def no_signal(self) -> Fault | None:
        if self.hung:
            return self._lack(self._reported_s, detail=HUNG)
        if self.report and (unsteady := self.report.signal.unsteady):
            # A feed may come back with a stutter, and the history must still say why it went.
            between = THEN.join(filter(None, [self.report.signal.past_cause, UNSTEADY]))
            return self._lack(unsteady.start_s, detail=self.report.signal.cause or between)
        return self._outage()

    def missing(self) -> list[Fault]:
        """Each recent stretch without frames, however short."""
        if self.report is None or self.hung:
            return []
        state = self.report.signal
        gaps = [self._lack(*gap) for gap in (*state.gaps, state.unsteady) if gap]
        return [*gaps, outage] if (outage := self._outage()) else gaps

    def errors(self) -> list[Fault]:
        """The faults of its picture and its silences, less what programmes do on purpose."""
        if self.report is None:
            return []
        now_s = self.report.time_s
        heard = self.sound.faults if self.sound else ()
        return [
            fault
            for fault in (*self.report.own, *(f for f in heard if f.type is EventType.SILENCE))
            if not fault.type.is_dead_air
            or (fault.end_s or now_s) - fault.start_s >= PROGRAMME_HOLD_S
        ]

    def _outage(self) -> Fault | None:
        if self.report is None or (dark_s := self.report.signal.dark_s) is None:
            return None
        wait_s = NO_SIGNAL_AFTER_S if self.report.input.frames else FIRST_FRAME_WITHIN_S
        if self.report.time_s - dark_s < wait_s:
            return None
        return self._lack(dark_s, detail=self.report.signal.cause)

    def _lack(self, start_s: float, end_s: float | None = None, detail: str = "") -> Fault:
        return Fault(self.name, EventType.NO_SIGNAL, Origin.UNKNOWN, start_s, end_s, detail)

    def _is_our_doing(self, fault: Fault, now_s: float) -> bool:
        """Frames that were lost unnumbered while the box stood still look like a link's fault."""
        until_s = now_s if fault.end_s is None else fault.end_s
        return (
            fault.origin is Origin.LINK
            and until_s < self._recovered_s
            and (fault.subject, fault.type) not in self._before_pause
        )
