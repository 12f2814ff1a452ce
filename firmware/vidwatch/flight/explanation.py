"""Why the box decided as it did, and what other settings would have decided."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from datetime import timedelta

from vidwatch.alarms.policy import policy_for
from vidwatch.config.box import BoxSettings
from vidwatch.errors import InputError
from vidwatch.events import NEVER, EventType, Fault, Origin, utc_text
from vidwatch.flight.gauges import gauges_for
from vidwatch.flight.heading import Heading
from vidwatch.flight.limits import Limits
from vidwatch.flight.recording import FlightRecording, Pause
from vidwatch.flight.replay import NEAR_S, Raised, replay
from vidwatch.flight.traces import Trace, trace_of

NOT_FROM_ROWS = {
    EventType.NO_SIGNAL: "Frames stopped coming, so there was no picture to measure.",
    EventType.PEER_LOST: "Nothing came from the other box.",
    EventType.NO_LOCK: "A moving picture arrived, but could not be compared with the source.",
    EventType.STREAM_ERROR: "The transport stream's own checks found errors.",
    EventType.OVERLOAD: "This box could not keep up with its work.",
    EventType.CALIBRATION: "Calibration found that the link moves or re-levels the picture.",
}
ORIGINS = {
    Origin.LINK: "The origin is the link, since what was sent did not have this fault.",
    Origin.SOURCE: "The origin is the source, since the programme was sent that way.",
    Origin.UNKNOWN: "The origin is unknown, since there was nothing to compare with.",
}


@dataclass(frozen=True, slots=True)
class Explanation:
    heading: Heading
    events: list[Raised]  # with the settings that were tried
    words: list[str]
    traces: list[Trace]
    tried: list[str] = field(default_factory=list)  # keys that differ in the other file
    untried: list[str] = field(default_factory=list)

    @property
    def is_same(self) -> bool:
        """Whether the recorded alarm is raised again."""
        was = self.heading
        return any(
            (each.type, each.origin, each.severity) == (was.type, was.origin, was.severity)
            and abs(each.start_s - was.start_s) < NEAR_S
            for each in self.events
        )

    @property
    def recorded(self) -> Raised:
        was = self.heading
        return Raised(was.type, was.origin, was.severity, was.start_s, was.end_s, was.detail)

    def events_json(self) -> list[dict[str, object]]:
        return [self._event_json(each) for each in self.events]

    def json(self) -> dict[str, object]:
        return {
            "recorded": self._event_json(self.recorded),
            "events": self.events_json(),
            "same": self.is_same,
            "tried": self.tried,
            "untried": self.untried,
            "explanation": self.words,
            "figures": [asdict(each) for each in self.traces],
        }

    def _event_json(self, event: Raised) -> dict[str, object]:
        def time(at_s: float) -> str:
            return utc_text(self.heading.since + timedelta(seconds=at_s - self.heading.start_s))

        end_s = event.end_s
        return {
            "subject": self.heading.subject,
            "type": event.type,
            "origin": event.origin,
            "severity": event.severity,
            "start": time(event.start_s),
            "end": None if end_s is None else time(end_s),
            "duration_s": None if end_s is None else round(end_s - event.start_s, 3),
            "detail": event.detail,
        }


def explain(
    recording: FlightRecording,
    other: BoxSettings | None = None,
    pause: Pause = lambda: None,
    *,
    with_figures: bool = True,
) -> Explanation:
    heading, tried, untried = recording.heading, list[str](), list[str]()
    limits = heading.limits
    if other is not None:
        limits, tried, untried = limits.trying(_limits_in(other, heading), bool(recording.takes))
    try:
        events = replay(recording, limits, pause)
        gauges = gauges_for(heading, limits) if recording.takes and with_figures else []
        traces = [trace for each in gauges if (trace := trace_of(each, recording, pause))]
    except (ArithmeticError, AssertionError, LookupError, ValueError) as error:
        raise InputError(
            f"the recording is damaged: no judge is given such rows ({error!r})"
        ) from None
    # Of a figure with a limit on each side, the side that was crossed tells the story.
    crossed = {each.name for each in traces if each.has_crossed}
    traces = [each for each in traces if each.has_crossed or each.name not in crossed]
    words = list(_story(recording, limits, traces))
    return Explanation(heading, events, words, traces, tried, untried)


def _limits_in(other: BoxSettings, heading: Heading) -> Limits:
    vantage = heading.vantage
    needs = {"input": vantage.input} | ({} if vantage.owner else {vantage.kind: vantage.name})
    for kind, known in (("link", other.links), ("pair", other.pairs), ("input", other.inputs)):
        if (name := needs.get(kind)) and name not in known:
            raise InputError(f"the other file has no {kind} named {name}")
    return Limits.of(other, vantage, heading.limits.link if vantage.owner else None)


def _story(recording: FlightRecording, limits: Limits, traces: list[Trace]) -> Iterator[str]:
    heading = recording.heading
    if heading.type in NOT_FROM_ROWS:
        yield NOT_FROM_ROWS[heading.type]
    elif heading.vantage.input is None:
        yield "Another box measures this link. Its own history has the figures and the pictures."
    elif not traces:
        yield "The judge was given no figures while this lasted."
    yield from (each.words for each in traces)
    if heading.type is EventType.FREEZE and recording.takes:
        repeats = limits.detect.freeze.max_repeats
        yield f"More than {repeats} repeats of a picture are a freeze (detect.freeze.max_repeats)."
    if heading.type.is_on_air and heading.vantage.kind != "pair":
        yield ORIGINS[heading.origin]
    yield from _rule(heading, limits)
    if heading.was_held:
        yield "The box could not check the fault for a time, and held the alarm until it could."
    if len(recording.takes) > 1:
        skipped_s = recording.takes[-1][0][0] - recording.takes[0][-1][0]
        yield (
            f"The middle {skipped_s:.0f} s of this fault were not recorded. They are taken to be "
            "like its beginning, and a limit that counts frames does not count them."
        )
    elif recording.takes and heading.end_s is None:
        yield "The fault was still there when this was recorded."


def _rule(heading: Heading, limits: Limits) -> Iterator[str]:
    what = heading.type, heading.origin
    alike = [each for each, _, _ in heading.stated if (each.type, each.origin) == what]
    is_minor = bool(alike) and all(each.minor for each in alike)
    policy = policy_for(Fault(heading.subject, *what, 0, minor=is_minor), limits.alarms)
    rule = f"By the alarm rules (alarms.{heading.type}), such a fault is"
    raised = f"after {policy.raise_after_s:g} s" if policy.raise_after_s else "at once"
    if policy.ignored:
        yield f"{rule} ignored."
    elif policy.alarm_after_s <= policy.raise_after_s:
        yield f"{rule} an alarm {raised}."
    elif policy.alarm_after_s == NEVER:
        yield f"{rule} a warning {raised}."
    else:
        yield f"{rule} a warning {raised}, and an alarm after {policy.alarm_after_s:g} s."
    if policy.raise_after_s and not policy.ignored:
        yield "There is no such wait if it takes over from another alarm, such as a lost signal."
