"""Ways to take one safeguard out of the engine, to show that the search would notice.

Each brings back a fault of the first release.
"""

import contextlib
import math
from dataclasses import replace
from unittest import mock

from vidwatch.alarms.board import AlarmBoard
from vidwatch.box import delegated, measured
from vidwatch.box.diary import Unsettled
from vidwatch.box.measured import MeasuredLink
from vidwatch.box.signal import SignalWatch
from vidwatch.link.judge.judder import JudderTracker
from vidwatch.link.source import SourceStream


def _instead(owner, name, stand_in):
    return lambda: mock.patch.object(owner, name, stand_in)


def _nothing(*_):
    return None


def _handling_without_standing(board, handling=AlarmBoard.handling.fget):
    return handling(board).model_copy(update={"standing": ()})


def _origin_decided_once(link, now_s, decide=MeasuredLink._decide_outage):
    stated = link._outage
    decide(link, now_s)
    if stated and link._outage and stated.origin == "source":
        link._outage = replace(stated, detail=link._outage.detail)


def _note_without_gaps(source, batch, note=SourceStream._note):
    note(source, batch)
    source.gaps = source.gaps[:0]


def _no_no_lock():
    stack = contextlib.ExitStack()
    for module in (measured, delegated):
        stack.enter_context(mock.patch.object(module, "NO_LOCK_AFTER_S", math.inf))
    return stack


MENDS = {
    "evidence": _instead(AlarmBoard, "_evidence_s", lambda *_: math.inf),
    "restart": _instead(AlarmBoard, "handling", property(_handling_without_standing)),
    "dropouts": _instead(SignalWatch, "_weigh", _nothing),
    "judder": _instead(JudderTracker, "update", _nothing),
    "no_lock": _no_no_lock,
    "origin": _instead(MeasuredLink, "_decide_outage", _origin_decided_once),
    "senders_gap": _instead(SourceStream, "_note", _note_without_gaps),
    "missing_frames": _instead(MeasuredLink, "lost", lambda *_: []),
    "diary": _instead(Unsettled, "note", _nothing),
}
