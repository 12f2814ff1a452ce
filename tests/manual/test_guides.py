"""Each guide's own files and commands do what the guide says."""

import itertools
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.support.boxes import VIDWATCH, eventually
from tests.support.conversions import branded, deinterlaced
from tests.support.fleet import fetch, free_port, program, running
from tests.support.links import clip
from tests.support.manual import Guide, assert_shows, blocks, page, shows, vidwatch
from tests.support.senders import udp_port
from tests.support.shared import REPOSITORY
from tests.survival.video import TINY, Stage, Video, another, captured, coded
from vidwatch.daemon.services.webhook import message
from vidwatch.frame import Scan

STUDIO, MAST = blocks(page("guides/commission-a-link"), "yaml")


@pytest.fixture
def guide(request, tmp_path):
    """That of the test's name. The test must run every command that it shows."""
    name = request.node.name.removeprefix("test_").replace("_", "-")
    yield (guide := Guide(page(f"guides/{name}"), tmp_path))
    assert guide.steps == []


def feeding(video, *masts):
    def pictures():
        sent, received = video.advance()
        return {"studio": {"program": sent}} | {mast: {"program": received} for mast in masts}

    return pictures


def alarms(box):
    return {f"{each.subject} {each.type} {each.origin}" for each in box.status.alarms}


def test_watch_a_stream(tmp_path, monkeypatch):
    text, http = page("guides/watch-a-stream"), free_port()
    guide = Guide(text.replace(":5000", f":{udp_port()}").replace("7241", str(http)), tmp_path)
    send, run = (shlex.split(block)[1:] for block in blocks(guide.text, "sh"))
    devices, status, events = ((shlex.split(command), shown) for command, shown in guide.steps)
    monkeypatch.chdir(tmp_path)
    Path("box.yaml").write_text(guide.yaml[0])
    quiet = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running([program("ffmpeg"), *send], **quiet) as sender:
        assert_shows(vidwatch(*devices[0]), devices[1])
        with running([*VIDWATCH, *run], **quiet):
            eventually(lambda: shows(vidwatch(*status[0]), status[1]), lambda: vidwatch(*status[0]))
            assert fetch(http, "/")[0] == 200
            sender.kill()
            eventually(lambda: shows(vidwatch(*events[0]), events[1]), lambda: vidwatch(*events[0]))


def test_commission_a_link(guide):
    guide.install(STUDIO)
    mast, link = guide.install(MAST), feeding(video := Video(4), "mast")
    guide.play(8, link)
    guide.follow("mast", 2)
    assert mast.is_healthy
    video.at_source = "freeze"
    guide.play(11, link)
    assert (mast.is_healthy, alarms(mast)) == (True, {"main freeze source"})
    video.at_source, mast.has_cable = None, False
    guide.play(2, link)
    assert not mast.is_healthy and "main no_signal link" in alarms(mast)


def test_branded_feed(guide):
    before_the_news = datetime(2027, 7, 5, 17, 29, tzinfo=UTC) - timedelta(seconds=12)
    guide.install(STUDIO)
    mast = guide.install(guide.yaml[0], before_the_news)
    format = replace(TINY, width=256, height=144, scan=Scan.TOP_FIRST)
    sent, noise = clip(160, format), np.random.default_rng(0)
    frames = zip(sent, deinterlaced(sent), strict=True)

    def region():
        source, frame = next(frames)
        is_news = mast.wall > before_the_news + timedelta(seconds=12.5)
        frame = branded(another(frame) if is_news else frame, opacity=0.4)
        frame.luma[-16:] = noise.integers(16, 235, (16, format.width))
        return {"studio": {"program": captured(source)}, "mast": {"program": captured(frame)}}

    guide.play(10, region)
    guide.follow("mast", 3)
    guide.play(6, region)
    assert mast.status.links["main"].opted_out
    assert [each.alarm for each in mast.changes] == []
    assert mast.is_healthy


def test_main_and_reserve(guide):
    mast, faults = guide.install(guide.yaml[0]), {}
    frames, noise = iter(clip(400, TINY)), np.random.default_rng(0)
    paths = {"main": Stage(10), "reserve": Stage(10)}

    def legs():
        frame = next(frames)
        spoilt = {leg: paths[leg].spoilt(coded(frame, noise), faults.get(leg)) for leg in paths}
        return {"mast": {leg: captured(each) for leg, each in spoilt.items()}}

    def after(seconds, **broken):
        faults.clear(), faults.update(broken)
        guide.play(seconds, legs)
        return mast.panels["GPIO 24"].selects_b, mast.panels["GPIO 17"].is_healthy

    assert after(5) == (False, True)
    guide.follow("mast")
    assert after(2, main="freeze") == (True, False)
    guide.follow("mast")
    assert after(6) == (True, True)
    assert after(7) == (False, True)
    assert after(2, reserve="freeze") == (False, False)
    assert {each.subject for each in mast.status.alarms} == {"feed/b"}


def test_after_an_alarm(guide):
    guide.evidence_mb = 50
    guide.install(STUDIO)
    guide.install(MAST)
    link = feeding(video := Video(4), "mast")
    for video.on_link, seconds in (None, 7), ("freeze", 2), (None, 8):
        guide.play(seconds, link)
    file = guide.file_of("mast")
    file.with_name("other.yaml").write_text(file.read_text() + guide.yaml[0])
    guide.follow("mast", 7)
    assert "Frozen picture" in file.with_name("main.html").read_text()
    assert file.with_name("help.tgz").exists()


STAND_IN_FOR_SSH = """
ssh() {
  mkdir -p "$1"
  case "${*:2}" in
    "sudo tee /etc/vidwatch/box.yaml") tee "$1/box.yaml" ;;
    "sudo vidwatch keygen") "$PYTHON" -m vidwatch keygen -c "$1/box.yaml" ;;
    "sudo systemctl reload-or-restart vidwatch") ;;
    *) return 1 ;;
  esac
}
"""


def test_twenty_sites(guide):
    site, studio, prometheus = guide.yaml
    for name, text in {"site": site, "studio": studio, "prometheus": prometheus}.items():
        (guide.folder / f"{name}.yaml").write_text(guide.filled_in(text))
    script = STAND_IN_FOR_SSH + blocks(guide.text, "sh")[0]
    environment = os.environ | {"PYTHON": sys.executable}
    subprocess.run(["bash", "-c", script], cwd=guide.folder, env=environment, check=True)
    studio, north, south = map(guide.start, ("studio", "north", "south"))
    for one, other in itertools.permutations((studio, south)):
        key = vidwatch("keygen", "-c", guide.file_of(other.name)).strip()
        assert one.settings.peers[other.name].key == key

    network = feeding(video := Video(4), "north", "south")
    guide.play(6, network)
    assert north.is_healthy and south.is_healthy
    video.on_link = "freeze"
    guide.play(1.5, network)
    assert_shows(message("north", north.changes[0])["text"], blocks(guide.text, "text")[0])
    guide.follow("north")
    assert north.is_healthy and not south.is_healthy
    guide.follow("north")

    if shutil.which("promtool"):
        shutil.copy(REPOSITORY / "config/fleet/alerts.yml", guide.folder)
        subprocess.run(
            ["promtool", "check", "config", "prometheus.yaml"], cwd=guide.folder, check=True
        )
