import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vidwatch.box.envelope import (
    MAX_MESSAGE_BYTES,
    MessageKind,
    unwrap,
    unwrap_features,
    wrap,
    wrap_features,
)
from vidwatch.box.protocol import Calibrate, Statement, Task, Verdict, Want
from vidwatch.errors import WireError
from vidwatch.events import EventType, Fault, Origin
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch.region import Region
from vidwatch.status import Calibration, LinkStatus

SAMPLES = Path(__file__).parents[1] / "fixtures" / "control-v1.txt"
MESSAGES = [
    Statement(
        feeds={"program": "ok", "tx/program": None},
        wants=[Want(feed="Zürich", channel=513, crops=[Region(8, 16, 567, 703)])],
        tasks=[Task(link="main", feed="tx/program", input="in", settings={"max_delay_s": 3})],
    ),
    Verdict(
        link="main",
        now_s=100.5,
        status=LinkStatus(locked=True, psnr_db=38.25, calibration=Calibration(delay_frames=12)),
        faults=[Fault("noc/main", EventType.FREEZE, Origin.LINK, 99.0, 100.25, "all of it")],
    ),
    Calibrate(link="main"),
]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


@pytest.mark.parametrize("message", MESSAGES)
def test_a_message_survives_the_wire(message):
    kind, body = unwrap(message.encode())
    assert (kind, type(message).decode(body)) == (message.kind, message)


def test_measurements_go_out_as_plain_short_numbers():
    status = LinkStatus(locked=np.True_, psnr_db=np.float32(38.2), vqm=np.nan, frames=np.int64(7))
    body = unwrap(Verdict(link="main", now_s=1 / 3, status=status).encode())[1]
    assert Verdict.decode(body).status == LinkStatus(locked=True, psnr_db=38.2, frames=7)


def test_version_1_is_still_read():
    for line, message in zip(SAMPLES.read_text().splitlines(), MESSAGES, strict=True):
        kind, body = unwrap(bytes.fromhex(line))
        assert (kind, type(message).decode(body)) == (message.kind, message)
    assert unwrap(b"\x01\x00") == (MessageKind.HELLO, b"")


def test_a_feature_packet_gains_four_bytes():
    message = wrap_features(513, b"packet")
    assert message == b"\x01\x03\x02\x01packet"
    assert len(message) - len(b"packet") == FEATURE_OVERHEAD_BYTES
    assert unwrap_features(unwrap(message)[1]) == (513, b"packet")


def test_a_later_release_may_add_keys():
    assert Calibrate.decode(b'{"link": "main", "urgent": true}') == Calibrate(link="main")
    settings = {"max_delay_s": 3, "quality": {"max_vqm": None}}
    later = {"max_delay_s": 3, "audio": {}, "quality": {"max_vqm": None, "min_ssim": 0.9}}
    task = {"link": "main", "feed": "sent", "input": "in"}
    (read,) = Statement.decode(json.dumps({"tasks": [task | {"settings": later}]}).encode()).tasks
    assert read == Task(**task, settings=settings)


def test_a_peers_words_cannot_steer_a_terminal():
    feeds = Statement.decode(json.dumps({"feeds": {"a\n": "\x1b[2J" + "x" * 999}}).encode()).feeds
    assert feeds == {"a?": "?[2J" + "x" * 396}


@pytest.mark.parametrize(
    "body",
    [
        b"\xff",
        b"[" * 60_000,
        b" " * 70_000 + b"{}",
        b'{"link": "a b", "now_s": 0, "status": {}}',
        b'{"link": "a", "now_s": NaN, "status": {}}',
        b'{"link": "a", "now_s": 0, "status": {"psnr_db": "inf"}}',
        b'{"link": "a", "now_s": 0, "status": {"frames": 99999999999999999999}}',
        b'{"link": "a", "now_s": 0, "status": {"frames": "99999999999999999999"}}',
    ],
    ids=range(8),
)
def test_bad_bodies_are_refused(body):
    with pytest.raises(WireError):
        Verdict.decode(body)


def test_an_oversized_message_is_refused():
    with pytest.raises(WireError):
        unwrap(wrap(MessageKind.FEATURES, bytes(MAX_MESSAGE_BYTES)))


@given(st.sampled_from(MESSAGES), st.data())
def test_any_value_anywhere_is_read_or_refused(message, data):
    fields = node = json.loads(message.model_dump_json())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    node[key] = data.draw(JSON)
    with contextlib.suppress(WireError):
        assert type(message).decode(json.dumps(fields).encode()).encode()


def test_a_fault_of_a_later_release_is_a_fault_like_any_other():
    faults = [
        {"subject": "main", "type": kind, "origin": "link", "start_s": 1.0, "detail": "left"}
        for kind in ("hum", "freeze")
    ]
    body = json.dumps({"link": "main", "now_s": 2.0, "status": {}, "faults": faults})
    found = [(fault.type, fault.detail) for fault in Verdict.decode(body.encode()).faults]
    assert found == [("other", "hum: left"), ("freeze", "left")]


def test_two_unknown_types_that_began_together_stay_two_faults():
    faults = [{"subject": "main", "type": kind, "origin": "link", "start_s": 1.0} for kind in "xy"]
    body = json.dumps({"link": "main", "now_s": 2.0, "status": {}, "faults": faults})
    assert len({fault.identity for fault in Verdict.decode(body.encode()).faults}) == 2
