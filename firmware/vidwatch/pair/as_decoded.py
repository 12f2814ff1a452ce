"""A pair's outcome in the frames that leg A's recording holds, after its outages were filled."""

from dataclasses import replace

from vidwatch.outages import Outages
from vidwatch.pair.failures import Failure
from vidwatch.pair.replay import Outcome


def as_decoded(outcome: Outcome, outages: Outages, fps: float) -> Outcome:
    return replace(
        outcome,
        frames=outages.decoded(outcome.frames),
        delays=[replace(d, first_frame=outages.decoded(d.first_frame)) for d in outcome.delays],
        failures=[_failure(each, outages, fps) for each in outcome.failures],
    )


def _failure(failure: Failure, outages: Outages, fps: float) -> Failure:
    start, stop, event = failure.first_frame, failure.last_frame + 1, failure.event
    if filled := outages.missing(start, stop):
        event = replace(event, detail=f"{filled / fps:.2f} s are missing", missing_s=filled / fps)
    return Failure(failure.leg, event, outages.decoded(start), outages.decoded(stop - 1))
