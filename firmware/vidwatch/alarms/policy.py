"""How serious each fault is and how long it must last: the defaults, and the user's changes."""

from dataclasses import dataclass
from datetime import datetime

from vidwatch.config.alarms import AlarmSettings, PictureRule, Rule
from vidwatch.events import NEVER, PROGRAMME_HOLD_S, EventType, Fault, Origin, Severity

SOURCE_HOLD_OFF_S = 0.8  # longer than a codec takes to recover from a cut
UNKNOWN_HOLD_OFF_S = 10.0
# Of unknown origin, these have waited already: for the whole search, or for a limit that is set.
HAVE_WAITED = EventType.MISMATCH, EventType.SILENCE, EventType.AUDIO_MISMATCH, EventType.AUDIO_LEVEL


@dataclass(frozen=True, slots=True)
class Policy:
    raise_after_s: float
    alarm_after_s: float
    latch: bool

    @property
    def ignored(self) -> bool:
        return self.raise_after_s == NEVER

    @property
    def can_alarm(self) -> bool:
        return not self.ignored and self.alarm_after_s < NEVER

    def severity_after(self, lasted_s: float) -> Severity | None:
        if lasted_s < self.raise_after_s:
            return None
        return Severity.ALARM if lasted_s >= self.alarm_after_s else Severity.WARNING

    def capped(self, severity: Severity) -> Severity:
        return Severity.WARNING if self.alarm_after_s == NEVER else severity


def policy_for(fault: Fault, settings: AlarmSettings) -> Policy:
    """The defaults, then the rule for the fault's type, then that for its origin."""
    for_type: Rule = getattr(settings, fault.type)
    rules = [for_type]
    raise_after_s = 0.0
    alarm_after_s = NEVER if fault.minor else fault.type.alarm_after_s
    if isinstance(for_type, PictureRule):
        if fault.origin is Origin.SOURCE or (fault.minor and not fault.type.is_sound):
            raise_after_s = PROGRAMME_HOLD_S if fault.type.is_dead_air else SOURCE_HOLD_OFF_S
            alarm_after_s = settings.dead_air_s
            if for_type.severity == "alarm":
                # "Freezes are alarms" does not mean every still in the programme.
                rules = [for_type.model_copy(update={"severity": None})]
            rules.append(for_type.source)
        else:
            if fault.origin is Origin.UNKNOWN and fault.type not in HAVE_WAITED:
                raise_after_s = UNKNOWN_HOLD_OFF_S
            rules.append(getattr(for_type, fault.origin))

    ignored, latch = False, settings.latch
    for rule in rules:
        if rule.severity is not None:
            ignored = rule.severity == "ignore"
            alarm_after_s = 0.0 if rule.severity == "alarm" else NEVER
        if rule.raise_after_s is not None:
            raise_after_s = rule.raise_after_s
        if rule.alarm_after_s is not None:
            alarm_after_s = rule.alarm_after_s
        if rule.latch is not None:
            latch = rule.latch
    is_default = all(rule.raise_after_s is None for rule in rules)
    if is_default and fault.origin is Origin.SOURCE and alarm_after_s < raise_after_s:
        raise_after_s = SOURCE_HOLD_OFF_S  # the user wants to hear of short stills
    return Policy(NEVER if ignored else raise_after_s, alarm_after_s, latch)


def is_expected(fault: Fault, settings: AlarmSettings, wall: datetime) -> bool:
    if fault.origin is Origin.LINK or not settings.expected:
        return False
    local = settings.local(wall)
    return any(
        fault.type in hours.types
        and (not hours.subjects or fault.subject in hours.subjects)
        and hours.covers(local)
        for hours in settings.expected
    )
