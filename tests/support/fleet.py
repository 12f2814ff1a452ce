"""A stand-in box for the page and the fleet services, and real programs to talk to it."""

import contextlib
import os
import shutil
import socket
import subprocess
import time
import urllib.error
import urllib.request
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np
import pytest

from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.events import Alarm, EventType, Origin, Severity, State
from vidwatch.frame import VideoFormat
from vidwatch.photo import Photo
from vidwatch.region import Region
from vidwatch.status import (
    BoxStatus,
    Calibration,
    InputStatus,
    LinkStatus,
    PairStatus,
    PeerStatus,
    SoundLinkStatus,
    SoundStatus,
    StreamStatus,
)

SINCE = datetime(2027, 1, 5, 12, 0, 3, 120000, UTC)
FREEZE = Alarm("main", EventType.FREEZE, Origin.LINK, Severity.ALARM, SINCE, "whole picture")
HEALTHY = BoxStatus(
    "rx",
    State.OK,
    inputs={
        "program": InputStatus(
            "1920x1080p50", 9000, 2, (), "ok", None, 0.5, 14.0, 4.2, 9.1, {"j240": 1.25}
        )
    },
    peers={"tx": PeerStatus(connected=True)},
    links={
        "main": LinkStatus(
            "tx/program",
            "program",
            locked=True,
            psnr_db=38.2149,
            vqm=0.11,
            side_channel_kbps=97.04,
            delay_s=0.48,
            calibration=Calibration(
                24, 2, -1, 1.0, 1.0, 0.98, 1.5, Region(0, 0, 1079, 1919), False
            ),
            frames=8800,
        )
    },
    pairs={"feed": PairStatus("main-in", "reserve-in", True, 3, 36.5, 21.0, "both")},
    uptime_s=3725.0,
)
FROZEN = replace(HEALTHY, state=State.ALARM, alarms=(FREEZE,))
STREAM = StreamStatus(
    4101, "<b>Télé", 3, kbps=8000.0, continuity_errors=7, crc_errors=1, overruns=2
)
STREAMING = replace(HEALTHY, inputs={"feed": replace(HEALTHY.inputs["program"], stream=STREAM)})
LEVELS = {"left": -18.0, "right": -75.0}
SOUND = SoundStatus("ok", 48000, "programme", "", LEVELS, -22.0, -23.04, -23.5, 6.0, -2.0, 0.5)
LINK_SOUND = {"lip_sync_ms": -33.0, "audio": SoundLinkStatus(True, 0.51, -1.5, 4.4, "")}
WITH_SOUND = replace(
    HEALTHY,
    inputs={"program": replace(HEALTHY.inputs["program"], audio=SOUND)},
    links={"main": replace(HEALTHY.links["main"], **LINK_SOUND)},
    pairs={"feed": replace(HEALTHY.pairs["feed"], audio=SoundLinkStatus(note="it is a tone"))},
)


class StandInBox:
    def __init__(self, state_dir):
        self.state_dir = state_dir
        self.now = HEALTHY
        self.hung = False
        self.on_flush = lambda: None
        self.uptime_s = time.monotonic()
        self.picture = Photo(
            VideoFormat(320, 180, Fraction(25), full_range=True),
            0.0,
            np.full((180, 320), 81, np.uint8),
            np.stack([np.full((90, 160), level, np.uint8) for level in (99, 213)]),
        )

    def status(self):
        if not self.hung:
            self.uptime_s = time.monotonic()
        return replace(self.now, uptime_s=self.uptime_s)

    def flush_history(self):
        self.on_flush()
        (done := Future()).set_result(None)
        return done

    def thumbnail(self, name):
        return self.picture


def change(kind, alarm=FREEZE):
    return AlarmChange(ChangeKind(kind), alarm, SINCE)


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if path is None:
        pytest.skip(f"needs {name}")
    return path


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, within_s=60):
    deadline_s = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.03)
    return result


def fetch(port, path, method="GET"):
    """The status, headers and body, whatever the status."""
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method)
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=30
        )
    except urllib.error.HTTPError as refusal:
        reply = refusal
    with reply:
        return reply.status, reply.headers, reply.read()
