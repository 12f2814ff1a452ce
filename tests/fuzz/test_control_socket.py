"""Any line on the control socket gets an answer or a plain refusal."""

import contextlib
import json
from concurrent.futures import Future
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.damage import FEW, damaged_json
from tests.fuzz.uses import publish
from tests.support.cores import Network
from vidwatch.alarms.handling import Handling
from vidwatch.daemon.control.commands import obey
from vidwatch.daemon.control.server import parse_request
from vidwatch.errors import VidwatchError
from vidwatch.events import EventType, Origin

REQUESTS = [
    {"command": "shelve", "subject": "main", "type": "freeze", "for_s": 60},
    {"command": "ack", "subject": "main", "type": "freeze"},
    {"command": "calibrate", "link": "main"},
    {"command": "still", "input": "program"},
    {"command": "status"},
]
LINES = st.one_of(damaged_json(json.dumps(each | {"version": 1}).encode()) for each in REQUESTS)


def at_once(function):
    future = Future()
    future.set_result(function())
    return future


@FEW
@given(st.lists(LINES, min_size=1, max_size=5))
def test_any_request_is_obeyed_or_refused(lines):
    network = Network()
    links = {"main": {"from": "sent", "to": "program"}}
    site = network.box("rx", inputs=["sent", "program"], links=links)
    network.run(0.3)
    site.fault("main", EventType.FREEZE, Origin.LINK)
    box = SimpleNamespace(
        settings=site.settings,
        core=site.core,
        status=lambda: site.status,
        judge=lambda _: site.step(),
        loop=SimpleNamespace(call=at_once),
        workers=SimpleNamespace(inputs={}),
        note=list,
    )
    for line in lines:
        network.run(0.1)
        with contextlib.suppress(VidwatchError):
            json.dumps(obey(box, parse_request(line)), allow_nan=False)
    publish(site.status, site.changes)
    assert (
        Handling.model_validate_json(site.board.handling.model_dump_json()) == site.board.handling
    )
