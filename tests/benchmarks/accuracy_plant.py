"""A live link on the chains of a real plant: false alarms, faults and lost packets."""

from collections import Counter, defaultdict

from tests.benchmarks import plant
from tests.benchmarks.plant_faults import trials
from tests.benchmarks.plant_run import watch
from vidwatch.events import EventType, Origin

POOR = {EventType.QUALITY, EventType.BLOCKY}  # all that a poor chain may be called
NEAR_S = 0.5  # an event so near a fault belongs to it


def tally(kind, trial, events, frames, fps):
    """Also the events that no fault accounts for, and the faulty frames that were got wrong."""
    blamed = [e for e in events if e.origin is Origin.LINK and e.type is not EventType.CALIBRATION]
    said = {n: str(e.type) for e in blamed for n in range(e.first_frame, e.last_frame + 1)}
    near = round(NEAR_S * fps)
    false = [
        e
        for e in blamed
        if trial.faulty.isdisjoint(range(e.first_frame - near, e.last_frame + near))
        and not (kind in ("poor", "hard") and e.type in POOR)
    ]
    truth = {n: type for n, type in trial.truth.items() if n < frames - near}
    wrong = {n: (type, said.get(n)) for n, type in truth.items() if said.get(n) != type}
    seen = [[n for n in range(first, last + 1) if n in truth] for _, first, last in trial.spans]
    counts = Counter(
        seconds=frames / fps,
        false=len(false),
        faulty=len(truth),
        right=len(truth) - len(wrong),
        faults=sum(map(bool, seen)),
        found=sum(any(n not in wrong for n in each) for each in seen),
    )
    return counts, false, wrong


def group(kind, is_plain):
    is_split = kind in ("faults", "packets")
    return f"{kind}, {'plain' if is_plain else 'converted'}" if is_split else kind


def summary(counts):
    line = f"{counts['seconds'] / 3600:5.2f} h, {counts['false']} false alarms"
    if not counts["faulty"]:
        return line
    frames = f"{counts['right'] / counts['faulty']:.1%} of {counts['faulty']} frames"
    return f"{line}; {frames}, {counts['found']} of {counts['faults']} faults"


def report(clips):
    programmes, totals = plant.programmes(clips), defaultdict(Counter)
    for n, programme in enumerate(programmes):
        for kind, name, chain, make in trials(programme, programmes[(n + 1) % 2]):
            if kind != "long" and programmes[-1].is_held_out and not programme.is_held_out:
                continue
            trial = make()
            outcome = watch(trial.source, trial.received)
            counts, false, _ = tally(kind, trial, outcome.events, outcome.frames, outcome.fps)
            print(f"{programme.name:<9}{kind:<8}{name:<26}{summary(counts)}", flush=True)
            for event in false:
                print(f"    {event.type}, {event.first_frame}-{event.last_frame}: {event.detail}")
            totals[group(kind, chain.is_plain), programme.is_held_out].update(counts)
    for (name, is_held_out), counts in sorted(totals.items()):
        print(f"{name:<20}{'held out' if is_held_out else 'tuning':<9}{summary(counts)}")
