"""Rows in, events out: each fault once, of the most specific type, with its origin.

A row is scored for each fault, one Viterbi decides among them, and the origin is given here and
nowhere else. The judge has no other input, so a recording of rows gives the same events again.
"""

from dataclasses import replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import VideoFormat
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.alone import Alone
from vidwatch.link.judge.costs import Claim, cost_s, unbroken
from vidwatch.link.judge.judder import JudderTracker
from vidwatch.link.judge.quality import QualityLimits
from vidwatch.link.judge.reasons import reasons
from vidwatch.link.judge.row import Row
from vidwatch.link.judge.score import STATES, UNMATCHED, has_moved, is_repeat, score
from vidwatch.link.judge.viterbi import SOUND, Scored, Takeover, Viterbi
from vidwatch.picture.analyser import Symptoms
from vidwatch.tracking import RunTracker


class LinkJudge:
    def __init__(
        self, format: VideoFormat, detect: DetectorSettings, settings: LinkSettings
    ) -> None:
        self.format = format
        self.frames = self.errored_frames = 0
        self.brief = 0  # faults that were too short to be events
        # Of the last frame: whether it was judged, and the faults that it rules out at each end.
        self.has_judged = False
        self.absent: tuple[EventType, ...] = ()
        self.absent_at_source: tuple[EventType, ...] = ()
        self._fps, self._detect = format.fps, detect
        self._has_masks = detect.has_masks
        self._caution = p.SENSITIVITY[settings.sensitivity]
        longest = round(p.LONGEST_DOUBT_S * format.fps)
        self._path = Viterbi(len(STATES), 1 / format.fps, longest, self._cost_s)
        self._fault = RunTracker()
        self._judder = JudderTracker(format.fps)
        self._quality = QualityLimits(settings.quality, format.fps)
        self._trackers = self._fault, self._judder, self._quality
        self._alone = {origin: Alone(format, detect, origin) for origin in Origin}
        self._watching: Origin | None = None  # which of them was shown the last frame
        self._last_fault = -(2**62)  # the newest frame that was unseen, or had a fault but quality
        self._counted = -1  # the newest frame that has been counted as errored
        self._blind = self._standing = self._exact = 0  # runs of frames, up to the latest
        self._unregistered = 0
        self._scores: tuple[float, ...] = (0.0,)
        self._replayed_until = -1  # the frame by which a jump back would have come again
        self._lossy_until = -1
        self._looked_for = dict.fromkeys(p.SURE_AFTER_S, 0)

    @property
    def is_impaired(self) -> bool:
        """Whether the picture is the right one, but damaged or poor."""
        run = self._fault.run
        return bool(run and run.type is p.CORRUPTION) or self._quality.event is not None

    @property
    def suspect(self) -> EventType | None:
        """The fault that the latest frame may show, whether or not that is decided."""
        if (best := max(self._scores)) > 0:
            return STATES[self._scores.index(best)]
        run = self._judder.run or self._quality.run
        return run.type if run else None

    @property
    def open(self) -> list[Event]:
        own = [event for tracker in self._trackers if tracker.run and (event := tracker.event)]
        return own + [event for alone in self._alone.values() for event in alone.open]

    @property
    def has_faults(self) -> bool:
        """As `open` would say, at less cost."""
        if self._fault.run or self._judder.run or self._quality.run:
            return bool(self.open)
        return self._watching is not None and bool(self._alone[self._watching].open)

    def count_on_from(self, before: "LinkJudge") -> None:
        self.frames, self.errored_frames = before.frames, before.errored_frames
        self.brief = before.brief

    def update(self, row: Row, scores: tuple[float, ...] = ()) -> list[Event]:
        """Take the next frame, scored or not; return the events that have just ended."""
        self.has_judged, self.absent, self.absent_at_source = True, (), ()
        self._scores = (0.0,)
        seen, sent, ended = row.seen, row.sent, list[Event]()
        if row.retracts or (0 < row.slip_s < p.WIDE_S and self._path.state == SOUND):
            self._path.restart(self._path.state)
        if sent is not None and (row.locked or _is_explained(row, sent)):
            self._blind = 0
            self._unregistered = 0 if row.registered else self._unregistered + row.locked
            ended = self._with_source(row, sent, scores)
            # A guess vouches for a quiet picture. A lively one might judder unseen.
            self.has_judged = row.locked or sent.motion <= p.PLAIN_MOTION
            is_known = bool(self._fault.run or self._judder.run) or not self._awaits_calibration
            self.frames += self.has_judged and is_known
        elif row.no_match and not (seen.lost or seen.empty):
            self.frames += 1
            self._decide(Scored(row._replace(sent=None), UNMATCHED))
            ended = self._watch(None, row)
        else:
            self.has_judged, self._blind = False, self._blind + 1
            if not (row.excused or (row.locked and self._blind <= p.BLIND_S * self._fps)):
                self._stand_down()
                self._last_fault = row.number  # its features may yet come, and be scored as poor
                ended = self._watch(row.dead_air, row)
                self.frames += bool(self._alone[Origin.LINK].open)
        self._count()
        return ended + self._take_ended()

    def finish(self) -> list[Event]:
        self._stand_down()
        return self._watch(None, None) + self._take_ended()

    def _with_source(self, row: Row, sent: Symptoms, scores: tuple[float, ...]) -> list[Event]:
        is_standing = is_repeat(row)
        self._standing = self._standing + 1 if is_standing and not sent.still else 0
        self._exact = (
            self._exact + 1
            if is_standing
            and row.is_exact
            and not (sent.still and sent.calm and self._alone[Origin.SOURCE].open)
            else 0
        )
        if row.locked:
            self._decide(Scored(row, scores or score(row, sent, self._detect.blocky.percent)))
        else:
            self._stand_down()
            self._last_fault = row.number
        if self._path.state != SOUND:
            self._last_fault = row.number
            self._judder.interrupt()
            if self._fault.run and self._fault.run.length > p.CADENCE_S * self._fps:
                self._judder.close()
        elif row.locked:
            self._judder.update(row, sent, self._last_fault)
        self._quality.update(
            row, row.number if self._judder.run or not row.locked else self._last_fault
        )
        self._rule_out(row, sent)
        is_hidden = self._fault.run is not None and self._fault.run.last == row.number
        return self._watch(None if is_hidden else Origin.SOURCE, row)

    @property
    def _awaits_calibration(self) -> bool:
        """Until then damage is not looked for, so a frame with no other fault is not known good."""
        return 0 < self._unregistered <= p.CALIBRATED_WITHIN_S * self._fps

    def _watch(self, origin: Origin | None, row: Row | None) -> list[Event]:
        """Have the picture watched alone, with this origin for whatever is found."""
        ended = []
        if self._watching and self._watching is not origin:
            ended = self._alone[self._watching].dismiss()
        self._watching = origin
        if origin is None or row is None:
            return ended
        alone = self._alone[origin]
        if row.sent is None or not self.has_judged or self._has_masks:
            seen = (
                row.seen
                if origin is Origin.UNKNOWN or self.has_judged
                else _dead_air_only(row.seen)
            )
            ended += alone.show(row.number, seen)
        else:
            ended += alone.show_sent(row.number, row.sent, row.seen)
        if self.has_judged:
            self.absent_at_source = alone.absent
        return ended

    def _decide(self, step: Scored) -> None:
        self._scores, given_up = step.scores, self._path.given_up
        for change in self._path.add(step):
            self._change(change)
        self.brief += 0 if step.row.near_gap else self._path.given_up - given_up
        if (state := self._path.state) != SOUND:
            is_held = STATES[state] is p.FREEZE and step.scores[state] == 0 and is_repeat(step.row)
            if step.scores[state] > 0 or is_held:
                self._fault.extend(step.row.number)
            # Faint damage does not count, or one false event could lead to the next for ever.
            if STATES[state] is p.CORRUPTION and (step.row.damage or 0) > p.DOUBTFUL_ODDS:
                self._lossy_until = step.row.number + round(p.LOSSY_S * self._fps)

    def _change(self, change: Takeover) -> None:
        first, run = change.steps[0].row.number, self._fault.run
        if run:
            run.last = max(run.first, min(run.last, first - 1))
        self._fault.close()
        if change.state == SOUND:
            return
        type, shown = STATES[change.state], [s for s in change.steps if s.scores[change.state] > 0]
        plainest = max(
            shown or change.steps, key=lambda step: (step.scores[change.state], step.row.error)
        ).row
        if type is p.FREEZE:
            first = unbroken(change.steps, change.state, 0)[-1].row.number
            first = max(self._counted + 1, min(first, self._frozen_since(change.steps[-1].row)))
        run = self._fault.extend((shown or change.steps)[-1].row.number, first)
        run.type, run.detail = type, reasons(type, plainest)

    def _frozen_since(self, row: Row) -> int:
        """A quiet picture stood still before the source showed that it should not have."""
        return row.number + 1 - max(self._exact, self._standing)

    def _cost_s(self, state: int, rival: int, steps: list[Scored]) -> float:
        row = steps[-1].row
        frozen_for, most = row.number + 1 - self._frozen_since(row), self._detect.freeze.max_repeats
        is_lossy = row.number < self._lossy_until
        claim = Claim(state, rival, steps, frozen_for, most, self._fps, self._caution, is_lossy)
        return cost_s(claim)

    def _rule_out(self, row: Row, sent: Symptoms) -> None:
        path, seen = self._path, row.seen
        if row.slip_s >= p.REPLAY_S and self._last_fault >= row.number - self._fps:
            # A loop fits one longer delay after another, until it has left the range again.
            wait_s = min(row.slip_s, p.LONGEST_DOUBT_S) + p.AFTER_FAULT_S
            self._replayed_until = row.number + round(wait_s * self._fps)
        is_on_time = (row.is_due or not row.registered) and row.number > self._replayed_until
        # Damage all over the picture can pass for coding noise, and is then found as poor quality.
        may_be_poor = self._quality.run is not None and self._quality.event is None
        can_show = {
            p.LOSS: True,
            p.FREEZE: not (is_repeat(row) and has_moved(row, sent)),
            p.MISMATCH: seen.blank <= p.DARK and is_on_time and not self._awaits_calibration,
            p.CORRUPTION: row.damage is not None and not (row.has_logo or may_be_poor),
            p.COLOUR: row.colour_error is None or row.sent_saturation > p.SATURATED,
            p.BLOCKY: seen.blockiness is not None,
            p.JUDDER: row.locked and not sent.still and self._judder.run is None,
            EventType.QUALITY: self._quality.is_measured(row) and self._quality.run is None,
        }
        absent, looked_for, is_clear = [], self._looked_for, path.is_clear
        for type, state, sure_s in _RULED_OUT:
            if path.state != SOUND:
                looked_for[type] *= path.state != state
            elif not is_clear and state is not None and path.is_doubting(state):
                looked_for[type] = 0
            elif can_show[type]:
                looked_for[type] += 1
                if looked_for[type] > sure_s * self._fps:
                    absent.append(type)
        self.absent = tuple(absent)

    def _stand_down(self) -> None:
        self._path.conclude()
        self._judder.interrupt()
        for tracker in self._trackers:
            tracker.close()
        self._looked_for = dict.fromkeys(self._looked_for, 0)

    def _count(self) -> None:
        events = self._alone[Origin.LINK].open
        if self._fault.run or self._judder.run or self._quality.run:
            events = [event for each in self._trackers if (event := each.event)] + events
        for event in events:
            self.errored_frames += max(
                0, event.last_frame - max(self._counted, event.first_frame - 1)
            )
            self._counted = max(self._counted, event.last_frame)

    def _take_ended(self) -> list[Event]:
        return self._fault.take_events() + self._judder.take_events() + self._quality.take_events()


_RULED_OUT = [
    (type, STATES.index(type) if type in STATES else None, sure_s)
    for type, sure_s in p.SURE_AFTER_S.items()
]


def _is_explained(row: Row, sent: Symptoms) -> bool:
    """Whether a guessed source frame accounts for what arrives. If not, it must hide no fault."""
    seen = row.seen
    is_frozen = seen.still and not (sent.still or sent.calm)
    return row.unlikeness <= 1 and not (row.no_match or is_frozen or (seen.lost and not sent.lost))


def _dead_air_only(seen: Symptoms) -> Symptoms:
    """With no frame to compare, nothing tells whose any other fault is."""
    return replace(seen, blocky=False, discoloured=False, damaged=False)
