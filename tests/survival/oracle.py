"""Holds a link's contacts and its history to what was on air. It uses nothing of the engine.

Each rule yields a sentence for what it finds. Its times are the manual's.
"""

import itertools
import math
from collections import defaultdict
from datetime import timedelta
from typing import NamedTuple

from tests.support.cores import EPOCH
from tests.survival.plants import DEAD_AIR_S, NO_LOCK_ALARM_S

# From a fault's first frame to its alarm: on a link that is being judged, and on any.
WITHIN_S = {"dropouts": 4, "repeats": 4, "replay": 6, "another rate": 15}
OTHERS_WITHIN_S = 2
ALONE_WITHIN_S = {"no signal": 2, "dropouts": 4, "freeze": 10, "black": 10}
PEER_LOST_WITHIN_S = 5
SLACK_FRAMES = 6  # some stated times are for 25 frames a second, and are longer at fewer
RELOCK_S = 12  # from the end of a trouble until every fault is looked for again
CLEARS_WITHIN_S = 20  # the longest waits for evidence and for flicker, together
SECONDS_AN_INCIDENT = 2
OUTAGE_S = 10

DEAD_AIR = "freeze", "black"
MOVING = {"another", "noise"}
SETTLED = {*DEAD_AIR, "no signal"}  # by the sender's diary, once it can be asked
SIDE_CHANNEL = {"cut", "held", "lossy"}
ABSENT = {"restart", "stopped"}
UNSETTLING = {"no signal", "dropouts", "another rate", "replay"}  # the delay must be found again


class Truth(NamedTuple):
    time_s: float
    fault: str | None  # the link's, if it shows
    is_moot: bool  # what was sent may hide whether the link works
    is_watched: bool  # the box at its end sees its picture, and can say so
    is_judged: bool  # nothing has stood in the way of comparing, or has lately
    is_cut_off: bool


def findings(watch, history, fps):
    """Of the watch's moments, before which all was well."""
    truths = list(_truths(watch))
    slack_s = SLACK_FRAMES / fps
    yield from _late(watch, truths, slack_s)
    yield from _released(watch, truths)
    yield from _stuck(watch, truths)
    yield from _blamed(watch, history.events(), slack_s)
    yield from _seconds(watch, truths, history)


def _truths(watch):
    disturbed_s = unwatched_s = spoilt_s = -math.inf
    before = {}
    for each in watch.moments:
        now_s, far = each.time_s, {watch.receiver, watch.owner}
        was = {*before.values()} - {*each.faults.values()}
        has_new_rate = "another rate" in {*each.faults.values()} - {*before.values()}
        if each.troubles or each.upstream or was & UNSETTLING or has_new_rate:
            disturbed_s = now_s
        if any(
            t.where in far or t.what == "enlarged" or (t.what in SIDE_CHANNEL and len(far) > 1)
            for t in each.troubles
        ):
            unwatched_s = now_s
        spoilt_s, before = now_s if each.upstream else spoilt_s, each.faults
        is_slipping = any(t.what == "slip" and t.where in watch.hops for t in each.troubles)
        is_moot = len(each.faults) > 1 or is_slipping or bool(each.faults and now_s - spoilt_s < 1)
        is_moot |= len(watch.hops) > 1 and each.upstream == "no signal"  # so its legs have none
        yield Truth(
            now_s,
            None if is_moot else next(iter(each.faults.values()), None),
            is_moot,
            is_watched=now_s - unwatched_s > 2,
            is_judged=now_s - disturbed_s > RELOCK_S,
            is_cut_off=watch.sender != watch.receiver
            and any(
                t.what in ("cut", "held") or (t.what in ABSENT and t.where != watch.owner)
                for t in each.troubles
            ),
        )


def _runs(watch, truths, key):
    """Each stretch with one value of the key, but None: the value, its start and its length."""
    pairs = zip(watch.moments, truths, strict=True)
    for value, run in itertools.groupby(pairs, lambda pair: key(*pair) or None):
        times_s = [truth.time_s for _, truth in run]
        if value:
            yield value, times_s[0], times_s[-1] - times_s[0]


def _is_healthy(panel):
    return panel is not None and panel.is_healthy


def _alarms(panel):
    return [each for each in panel.alarms if each.type.needs_evidence] if panel else []


def _late(watch, truths, slack_s):
    """The contact is never healthy for longer than the stated time while it should not be."""

    def is_off(moment):
        return any(t.where == watch.owner for t in moment.troubles)

    def unblamed(moment, truth):
        is_blamed = any(each.origin == "link" for each in _alarms(moment.video_contact))
        is_pair = len(watch.hops) > 1
        is_told = not _is_healthy(moment.video_contact) and (is_blamed or is_pair)
        return truth.is_judged and not is_told and truth.fault

    def unnoticed(moment, truth):
        return truth.is_watched and _is_healthy(moment.video_contact) and truth.fault

    def dead_air(moment, truth):
        is_dead = moment.upstream in DEAD_AIR and not moment.faults and truth.is_watched
        return is_dead and _is_healthy(moment.video_contact) and moment.upstream

    def peerless(moment, truth):
        return truth.is_cut_off and _is_healthy(moment.contact) and not is_off(moment)

    def blind(moment, truth):
        is_moving = not (moment.upstream or moment.faults or is_off(moment))
        return truth.is_cut_off and is_moving and _is_healthy(moment.video_contact)

    rules = (
        ("no link alarm", unblamed, lambda fault: WITHIN_S.get(fault, OTHERS_WITHIN_S)),
        ("healthy, watched alone", unnoticed, lambda fault: ALONE_WITHIN_S.get(fault, math.inf)),
        ("healthy in dead air", dead_air, lambda _: DEAD_AIR_S + 2),
        ("healthy with no peer", peerless, lambda _: PEER_LOST_WITHIN_S),
        ("healthy while blind", blind, lambda _: NO_LOCK_ALARM_S + PEER_LOST_WITHIN_S),
    )
    for name, key, allowed_s in rules:
        for value, start_s, length_s in _runs(watch, truths, key):
            if length_s > allowed_s(value) + slack_s:
                yield f"late: {name}: {value} for {length_s:.1f} s from {start_s:.1f} s"


def _released(watch, truths):
    """Once a fault has moved the contacts, they stay until it has left the air."""

    def link_fault(moment, truth):
        return truth.fault and (truth.fault, *moment.faults)

    def dead_air(moment, _):
        return moment.upstream in DEAD_AIR and (moment.upstream,)

    for key, origins in ((link_fault, ("link", "unknown")), (dead_air, ("source",))):
        for (fault, *_), start_s, length_s in _runs(watch, truths, key):
            began, is_raised = EPOCH + timedelta(seconds=start_s - 0.5), False
            for moment in watch.moments:
                if not start_s <= moment.time_s <= start_s + length_s:
                    continue
                is_raised = is_raised or any(
                    each.since >= began and each.origin in origins
                    for each in _alarms(moment.video_contact)
                    # The sender's pulled cable is another fault than the still that it hides.
                    if key is link_fault or each.type != "no_signal"
                )
                if is_raised and _is_healthy(moment.video_contact):
                    yield f"released: {fault} is still on air: at {moment.time_s:.1f} s"
                    break


def _stuck(watch, truths):
    def in_alarm(moment, truth):
        return truth.is_judged and not moment.faults and not _is_healthy(moment.contact)

    for _, start_s, length_s in _runs(watch, truths, in_alarm):
        if length_s > CLEARS_WITHIN_S:
            yield f"stuck: in alarm though all is well: for {length_s:.1f} s from {start_s:.1f} s"


def _blamed(watch, events, slack_s):
    """Every stored event began with something on air, and in the place that its origin names."""
    for event in events:
        if event.subject.partition("/")[0] != watch.name or not event.type.needs_evidence:
            continue
        start_s = (event.start - EPOCH).total_seconds()
        if start_s < watch.moments[0].time_s - 1:
            continue
        reach_s = SECONDS_AN_INCIDENT + slack_s
        near = [m for m in watch.moments if start_s - reach_s <= m.time_s <= start_s + reach_s]
        hops = [event.subject] if event.subject in watch.hops else watch.hops
        on_link = any(hop in moment.faults for moment in near for hop in hops)
        upstream = any(
            moment.upstream
            or any(t.what in ("unplugged", "misses frames", "late") for t in moment.troubles)
            for moment in near
        )
        # To a pair, a leg with no picture has failed, wherever it was lost.
        # So has one that takes a new format while the other is stuck in the old.
        on_link |= len(watch.hops) > 1 and any(
            m.upstream == "no signal"
            or (m.faults and any(t.what == "enlarged" for t in m.troubles))
            for m in near
        )
        # With no reference, a leg that moves in dead air is a programme that the other has lost.
        on_link |= len(watch.hops) > 1 and any(
            m.upstream in DEAD_AIR and not MOVING.isdisjoint(m.faults.values()) for m in near
        )
        if not {"link": on_link, "source": upstream}.get(event.origin, on_link or upstream):
            yield f"blamed: {event.type} {event.origin}: at {start_s:.1f} s, {event.detail}"


def _seconds(watch, truths, history):
    """The report's seconds are the true ones, but for so many at each incident."""
    seconds = defaultdict(list)
    for moment, truth in zip(watch.moments, truths, strict=True):
        seconds[math.floor(truth.time_s)].append((moment, truth))
    whole = range(min(seconds), max(seconds) - 1)
    period = (EPOCH + timedelta(seconds=n) for n in (whole.start, whole.stop))
    points = dict(zip(whole, history.series(watch.name, *period, len(whole)), strict=True))
    touched = [n for n in whole if any(m.faults or t.is_moot for m, t in seconds[n])]
    bad = [n for n in touched if all(t.fault for _, t in seconds[n])]
    # A box that starts again forgets what it had yet to settle.
    settles_from_s = max(
        (m.time_s for m in watch.moments for t in m.troubles if t.what not in SIDE_CHANNEL),
        default=-math.inf,
    )
    known = {
        n
        for n in whole
        if all(
            t.is_judged or (t.fault in SETTLED and t.time_s > settles_from_s + RELOCK_S)
            for _, t in seconds[n]
        )
    }
    bridged = {  # fewer than ten good seconds do not end an outage
        n
        for last, again in itertools.pairwise([whole.start, *touched, whole.stop])
        if sum(points[n].monitored_s for n in range(last, again)) <= OUTAGE_S + SECONDS_AN_INCIDENT
        for n in range(last, again)
    }
    wrong = defaultdict(list)
    for n, point in points.items():
        is_charged = point.errored_s or point.unavailable_s
        if n in bad and point.monitored_s and not is_charged:
            wrong["bad, but counted as good"].append(n)
        elif n not in touched and is_charged and not (n in bridged and point.unavailable_s):
            wrong["good, but charged"].append(n)
        elif n in known and not point.monitored_s:
            wrong["not monitored"].append(n)
        elif point.errored_s and _is_in_outage(n, known.intersection(bad)):
            wrong["an outage, but available"].append(n)
    too_many = len(wrong.get("good, but charged", ()))
    too_few = sum(map(len, wrong.values())) - too_many
    allowed = SECONDS_AN_INCIDENT * _incidents(watch)
    if too_many > allowed or too_few > max(allowed, SECONDS_AN_INCIDENT):
        worst = max(wrong, key=lambda name: len(wrong[name]))
        yield f"seconds: {worst}: {dict(wrong)}"


def _is_in_outage(second, bad):
    length = OUTAGE_S + SECONDS_AN_INCIDENT + 1
    starts = range(second - length + 1, second + 1)
    return any(bad.issuperset(range(start, start + length)) for start in starts)


def _incidents(watch):
    """Each fault or slip of the link, and each other trouble that breaks into one."""
    faults = sum(bool(each) for each, _ in itertools.groupby(m.faults for m in watch.moments))
    others = {each for m in watch.moments if m.faults for each in (*m.troubles, m.upstream) if each}
    slips = {each for m in watch.moments for each in m.troubles if each.what == "slip"}
    if len(watch.hops) > 1:  # the legs of a pair fail when the source has no signal
        upstream = itertools.groupby(m.upstream for m in watch.moments)
        faults += sum(each == "no signal" for each, _ in upstream)
    return faults + len(others | slips)
