"""Whatever an admitted peer says, the box goes on, and is well again when the peer is."""

import json
import tempfile
from dataclasses import asdict
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.fuzz.damage import FEW, damaged_bytes, damaged_json, each_value_spoilt
from tests.fuzz.uses import publish, record
from tests.support.cores import Network
from tests.support.fleet import HEALTHY
from vidwatch.box.envelope import MessageKind, wrap, wrap_features
from vidwatch.box.protocol import Calibrate, Statement, Task, Want
from vidwatch.config.monitoring import LinkSettings
from vidwatch.events import EventType, Fault, Origin, State
from vidwatch.region import Region

STATEMENT = Statement(
    feeds={"program": "ok"},
    wants=(Want(feed="program", channel=7, crops=(Region(0, 0, 63, 63),)),),
    tasks=(Task(link="back", feed="program", input="program", settings=LinkSettings()),),
)
VERDICT = {
    "link": "main",
    "now_s": 1002.0,
    "status": asdict(HEALTHY.links["main"]) | {"vqm_parameters": {"si_loss": 0.1}},
    "faults": [asdict(Fault("main", EventType.FREEZE, Origin.LINK, 1001.0, None, "all of it"))],
}


def verdict_with(**status):
    fields = VERDICT | {"status": VERDICT["status"] | status}
    return wrap(MessageKind.VERDICT, json.dumps(fields).encode())


def bodies(kind, sound):
    return damaged_json(sound.encode()).map(lambda body: wrap(kind, body))


MESSAGES = (
    bodies(MessageKind.VERDICT, json.dumps(VERDICT))
    | bodies(MessageKind.STATEMENT, STATEMENT.model_dump_json())
    | bodies(MessageKind.CALIBRATE, Calibrate(link="back").model_dump_json())
    | damaged_bytes(wrap_features(0, b"a packet"))
)


def watched_from_afar():
    """`near` names a link that `far` measures, so it takes every kind of message."""
    network = Network()
    near = network.box(
        "near", peers=["far"], links={"main": {"from": "program", "to": "far/program"}}
    )
    network.box("far", peers=["near"])
    network.run(1.5)
    return network, near


def live_through(messages):
    network, near = watched_from_afar()
    statuses = [near.status]
    for message in messages:
        near.core.receive("far", message, near.now_s)
        near.step()
        statuses.append(near.status)
        publish(near.status, near.changes)
    network.run(12)
    assert near.status.state is State.OK
    with tempfile.TemporaryDirectory() as folder:
        assert record(Path(folder), [*statuses, near.status], near.changes) == ()


@FEW
@given(st.lists(MESSAGES, min_size=1, max_size=4))
@example([verdict_with(frames=-1, errored_frames=-5, brief_faults=-1, slips=-1)])
@example([verdict_with(frames=10**14, brief_faults=10**14, psnr_db=-1e14, vqm=1e14)])
def test_no_message_harms_a_box(messages):
    live_through(messages)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "sound"),
    [
        (MessageKind.VERDICT, json.dumps(VERDICT)),
        (MessageKind.STATEMENT, STATEMENT.model_dump_json()),
    ],
    ids=["verdict", "statement"],
)
def test_no_single_value_harms_a_box(kind, sound):
    messages = [wrap(kind, body) for body in each_value_spoilt(sound)]
    for first in range(0, len(messages), 20):
        live_through(messages[first : first + 20])


@FEW
@given(
    st.binary(max_size=40),
    st.sampled_from([MessageKind.STATEMENT, MessageKind.VERDICT, MessageKind.CALIBRATE]),
)
def test_a_bad_message_is_counted_and_dropped(noise, kind):
    _, near = watched_from_afar()
    before = near.status
    near.core.receive("far", wrap(kind, b"?" + noise), near.now_s)
    assert near.status.peers["far"].bad_messages == 1
    assert (near.status.state, near.status.links) == (State.OK, before.links)
