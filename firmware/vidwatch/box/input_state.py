"""What the box's core concludes from one input's reports, and from their absence."""

from dataclasses import replace

from vidwatch.alarms.panels import Proof
from vidwatch.box.exchange import Assignment, InputReport
from vidwatch.box.feeds import OK
from vidwatch.events import EventType, Fault, Origin
from vidwatch.status import InputStatus

NO_SIGNAL_AFTER_S = 1.4
FIRST_FRAME_WITHIN_S = 3.0  # a USB grabber takes a while to start
HUNG_AFTER_S = 5.0
RECOVERY_S = 6.0  # for old frames to drain and the delay to be found again
HUNG = "this box's work on the input has hung"


class InputState:
    def __init__(self, name: str) -> None:
        self.name = name
        self.assignment = Assignment()
        self.proof = Proof()
        self.report: InputReport | None = None  # None until its kernels are compiled
        self.hung = False
        self._reported_s = self._recovered_s = -float("inf")
        self._before_pause: set[tuple[str, EventType]] = set()

    @property
    def signal(self) -> str | None:
        if self.hung:
            return HUNG
        if self.report is None:
            return None
        if self.report.dark_s is not None:
            return self.report.cause
        return None if self.report.lit_s is None else OK

    @property
    def status(self) -> InputStatus:
        status = self.report.input if self.report else InputStatus()
        signal = self.signal or "starting"
        return status if status.signal == signal else replace(status, signal=signal)

    @property
    def faults(self) -> tuple[Fault, ...]:
        if self.report is None:
            return ()
        now_s = self.report.time_s
        return tuple(f for f in self.report.faults if not self._is_our_doing(f, now_s))

    def observe(self, report: InputReport) -> None:
        self.report, self._reported_s = report, max(self._reported_s, report.time_s)

    def excuse(self, now_s: float) -> None:
        """The whole box has stood still, so a missing report proves nothing."""
        self._before_pause = {(fault.subject, fault.type) for fault in self.faults}
        self._recovered_s = now_s + RECOVERY_S
        if not self.hung:
            self._reported_s = now_s

    def check(self, now_s: float) -> None:
        self.hung = self.report is not None and now_s - self._reported_s > HUNG_AFTER_S

    def no_signal(self) -> Fault | None:
        blind = (self.name, EventType.NO_SIGNAL, Origin.UNKNOWN)
        if self.hung:
            return Fault(*blind, self._reported_s, detail=HUNG)
        if self.report is None or self.report.dark_s is None:
            return None
        wait_s = NO_SIGNAL_AFTER_S if self.report.input.frames else FIRST_FRAME_WITHIN_S
        if self.report.time_s - self.report.dark_s < wait_s:
            return None
        return Fault(*blind, self.report.dark_s, detail=self.report.cause)

    def _is_our_doing(self, fault: Fault, now_s: float) -> bool:
        """Frames that were lost unnumbered while the box stood still look like a link's fault."""
        until_s = now_s if fault.end_s is None else fault.end_s
        return (
            fault.origin is Origin.LINK
            and until_s < self._recovered_s
            and (fault.subject, fault.type) not in self._before_pause
        )
