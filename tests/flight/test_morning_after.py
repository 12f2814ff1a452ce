"""One night's faults on a simulated link: their evidence, `explain`, the page and the bundle."""

import gzip
import json
import random
import shutil
import sys
import tarfile
import urllib.request
from dataclasses import replace
from datetime import datetime, timedelta

import av
import numpy as np
import pytest
from PIL import Image

from tests.support import cores
from tests.support.browser import chromium, set_screen
from tests.support.fleet import StandInBox, fetch, free_port, listening, wait_for
from tests.support.incidents import (
    KEEPS,
    ON_THE_LINK,
    WIDE,
    box_file,
    folder_named,
    heard,
    linked,
    paired,
)
from tests.support.shared import REPOSITORY
from tests.survival.video import TINY, Video
from tests.survival.world import World
from vidwatch.cli.main import main
from vidwatch.config.address import listen_address
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.evidence import incident
from vidwatch.daemon.services import Services
from vidwatch.flight.explanation import explain
from vidwatch.flight.recording import FILE_NAME, read_recording
from vidwatch.report.evidence import read_evidence


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    linked(folder := tmp_path_factory.mktemp("night"))
    return folder


@pytest.fixture
def vidwatch(night, capsys):
    def run(*words, code=0, config=night / "rx.yaml"):
        assert main([*map(str, words), "-c", str(config)]) == code
        out, err = capsys.readouterr()
        return err if code else json.loads(out) if "--json" in words else out

    return run


@pytest.fixture
def ids(vidwatch):
    return {each["type"]: each["id"] for each in vidwatch("events", "--json")}


def pixels(path):
    return np.asarray(Image.open(path), float)


def test_damage_of_one_frame_is_shown_whole_outlined_and_beside_what_was_sent(night):
    folder = folder_named(night / "rx", "corruption-link")
    worst = pixels(folder / "worst.jpg")
    assert worst.shape[:2] == (WIDE.height, WIDE.width)
    assert worst[80:136, 140:244, 1].std() > 45  # the noise fills the middle ninth
    rows, columns = np.nonzero(np.abs(worst - (230, 40, 40)).max(axis=2) < 50)
    edges = np.percentile(rows, [2, 98]) / WIDE.height, np.percentile(columns, [2, 98]) / WIDE.width
    assert np.abs(np.array(edges) - (1 / 3, 2 / 3)).max() < 0.12
    error = {
        m: np.abs(pixels(folder / f"{m}-1.jpg") - pixels(folder / f"{m}-2.jpg"))
        for m in ("before", "during", "after")
    }
    middle = {moment: each[70:110, 120:200].mean() for moment, each in error.items()}
    assert middle["during"] > 20 and max(middle["before"], middle["after"]) < 10  # JPEG's own
    assert error["during"][:50].mean() < 10


def test_every_alarm_that_had_a_picture_has_its_worst_frame_at_full_size(night):
    for _, kind in ON_THE_LINK.values():
        evidence = read_evidence(folder_named(night / "rx", f"-{kind}-link"))
        assert (evidence.worst and evidence.worst.is_full_size) == (
            None if kind == "no_signal" else True
        )
        assert ("tx/program", "during") in {(each.input, each.moment) for each in evidence.stills}


def levels_in(clip):
    with av.open(clip) as container:
        assert container.streams.video[0].codec.name == "h264"
        return [
            (each.time, each.to_ndarray(format="gray")[:180].mean())
            for each in container.decode(video=0)
        ]


def test_the_clip_of_a_long_fault_has_its_start_and_its_end(night):
    shown = levels_in(folder_named(night / "rx", "picture_loss-link") / "received.mp4")
    black = [time_s for time_s, level in shown if level < 5]
    assert (black[0], black[-1], shown[-1][0]) == pytest.approx((5, 15, 20), abs=0.3)


def test_the_clip_keeps_time_through_a_lost_signal(night):
    shown = levels_in(folder_named(night / "rx", "no_signal-link") / "received.mp4")
    assert shown[-1][0] == pytest.approx(12, abs=0.3)
    assert max(np.diff([time_s for time_s, _ in shown])) < 0.3


@pytest.mark.parametrize("has_pyav", [True, False])
def test_a_sender_shares_only_if_it_may_and_the_stills_need_no_pyav(
    tmp_path, monkeypatch, has_pyav
):
    if not has_pyav:
        monkeypatch.setitem(sys.modules, "av", None)
        monkeypatch.delitem(sys.modules, "vidwatch_drivers.video.clip", raising=False)
    linked(tmp_path, {"freeze": (1, "freeze")}, shares=False, format=TINY)
    folder = folder_named(tmp_path / "rx", "freeze-link")
    assert {path.name for path in folder.glob("*.jpg")} == {
        "worst.jpg",
        "before-1.jpg",
        "during-1.jpg",
        "after-1.jpg",
    }
    assert (folder / "received.mp4").exists() == has_pyav
    lacks = " ".join(read_evidence(folder).lacks)
    assert "tx shares no pictures" in lacks and ("PyAV" in lacks) != has_pyav


def sharing(folder):
    tx = {"folder": folder / "tx", "share_pictures": True, **KEEPS}
    return World(Video(4, TINY), random.Random(0), tx, {"folder": folder / "rx", **KEEPS})


def test_the_stills_after_a_fault_match_though_the_link_came_back_with_another_delay(tmp_path):
    world = sharing(tmp_path)
    for fault, delay, length_s in (None, 4, 12), ("black", 4, 3), (None, 14, 16):
        world.video.on_link, world.video.delay = fault, delay
        world.run(length_s)
    folder = folder_named(tmp_path / "rx", "picture_loss-link")
    assert np.abs(pixels(folder / "after-1.jpg") - pixels(folder / "after-2.jpg")).mean() < 12


def test_a_clip_that_is_slow_to_code_costs_the_next_alarm_nothing(tmp_path, monkeypatch):
    world = sharing(tmp_path)
    script = [*[None] * 3, "no colour", "no colour", *[None] * 40]

    def slowly(cuts, fault, pause, code=incident.clip_of):
        with monkeypatch.context() as busy:
            busy.setattr(world.rx._desk, "work", lambda: None)
            while script:
                world.video.on_link = script.pop(0)
                world.run(1)
                pause()
        return code(cuts, fault, pause)

    monkeypatch.setattr(incident, "clip_of", slowly)
    for fault, length_s in (None, 12), ("freeze", 1), (None, 8):
        world.video.on_link = fault
        world.run(length_s)
    for ending in "freeze-link", "colour-link":
        evidence = read_evidence(folder := folder_named(tmp_path / "rx", ending))
        assert evidence.worst.is_full_size and len(evidence.stills) == 6 and not evidence.lacks
        assert levels_in(folder / "received.mp4")[-1][0] > 10


def test_faults_of_sound_and_of_a_pair_replay_too(tmp_path):
    heard(tmp_path, ["quiet"])
    paired(tmp_path, "noise")
    for ending, words in (
        ("audio_level-link", "Gain was under"),
        ("leg_failure-link", "damage score was over"),
    ):
        found = explain(read_recording(folder_named(tmp_path, ending) / FILE_NAME))
        assert found.is_same and words in " ".join(found.words)
    stills = read_evidence(folder_named(tmp_path, "leg_failure-link")).stills
    assert {each.input for each in stills if each.moment == "during"} == {"a", "b"}


def test_explain_gives_each_stored_alarm_again(vidwatch):
    stored = vidwatch("events", "--json")
    assert [each["type"] for each in stored] == [kind for _, kind in ON_THE_LINK.values()]
    for event in stored:
        (again,) = vidwatch("explain", event["id"], "--json")["events"]
        for key in ("subject", "type", "origin", "severity", "detail"):
            assert again[key] == event[key]
        starts = [datetime.fromisoformat(each["start"]) for each in (again, event)]
        assert abs(starts[0] - starts[1]) < timedelta(seconds=0.01)
        assert again["duration_s"] == pytest.approx(event["duration_s"], abs=0.11)


def test_explain_says_which_figure_crossed_which_limit(vidwatch, ids):
    text = vidwatch("explain", ids["freeze"])
    assert "Motion here was under the limit of 3 levels for 2 s" in text
    assert "####" in text and "^^^^" in text and "The replay raises the same alarm" in text
    assert "The middle" in vidwatch("explain", ids["picture_loss"])


@pytest.mark.parametrize(
    ("other", "raised"),
    [
        ({"alarms": {"freeze": {"severity": "ignore"}}}, []),
        ({"alarms": {"freeze": {"raise_after_s": 3}}}, []),
        ({"link": {"alarms": {"freeze": {"severity": "warning"}}}}, ["warning"]),
        ({"detect": {"freeze": {"max_repeats": 10}}}, ["alarm"]),
        ({"detect": {"freeze": {"max_repeats": 50}}}, []),
    ],
)
def test_another_file_is_tried(vidwatch, ids, night, other, raised):
    told = vidwatch("explain", ids["freeze"], "--json", "--with", box_file(night, "other", **other))
    assert [each["severity"] for each in told["events"] if each["type"] == "freeze"] == raised
    assert len(told["tried"]) == 1 and not told["untried"]


def test_sensitivity_and_quality_can_be_tried(tmp_path, vidwatch, night):
    linked(tmp_path, {"no colour": (0.9, "colour")}, format=TINY)
    file = folder_named(tmp_path / "rx", "colour-link")
    assert not vidwatch(
        "explain", file, "--json", "--with", box_file(night, "other", {"sensitivity": "low"})
    )["events"]
    strict = box_file(night, "other", {"quality": {"min_psnr_db": 70}})
    assert "quality" in {
        each["type"] for each in vidwatch("explain", file, "--json", "--with", strict)["events"]
    }


def test_what_a_recording_cannot_try_is_named_and_not_applied(vidwatch, ids, night):
    other = box_file(night, "other", {"max_delay_s": 9}, {"blocky": {"percent": 50}})
    told = vidwatch("explain", ids["freeze"], "--json", "--with", other)
    assert told["same"] and set(told["untried"]) == {"max_delay_s", "detect.blocky.percent"}
    assert "cannot try max_delay_s" in vidwatch("explain", ids["freeze"], "--with", other)


def test_a_gap_in_a_recording_is_not_credited_to_the_other_file(vidwatch, night, tmp_path):
    whole = read_recording(folder_named(night / "rx", "freeze-link") / FILE_NAME)
    (file := tmp_path / FILE_NAME).write_bytes(replace(whole, takes=[whole.takes[0][:5]]).encode())
    other = box_file(night, "other", {"sensitivity": "low"})
    assert "even with its own settings" in vidwatch("explain", file, "--with", other, code=2)


def test_a_whole_period_is_tried(vidwatch, night):
    other = box_file(
        night,
        "other",
        alarms={"freeze": {"severity": "ignore"}, "no_signal": {"severity": "warning"}},
    )
    text = vidwatch("explain", "--since", f"{cores.EPOCH:%F}", "--with", other)
    assert "Of 6: 4 same, 1 not raised, 1 changed." in text
    assert "No alarms" in vidwatch("explain", "--since", f"{cores.EPOCH + timedelta(1):%F}")


def test_explain_refuses_clearly(vidwatch, night, ids):
    assert "no event 999" in vidwatch("explain", 999, code=2)
    assert "either" in vidwatch("explain", code=2)
    assert "not a recording" in vidwatch("explain", night / "rx.yaml", code=2)
    other = box_file(night, "other", links={})
    assert "no link named main" in vidwatch("explain", ids["freeze"], "--with", other, code=2)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def serve():
    started = []

    def start(state_dir):
        started.append(services := Services(StandInBox(state_dir)))
        services.configure(listen_address(port := free_port()))
        wait_for(lambda: listening(port))
        return port

    yield start
    for services in started:
        services.close()


def shown(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
    return browser.execute_script(script, selector)


@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_lists_filters_and_opens_an_incident(night, browser, serve, width):
    run = browser.execute_script
    set_screen(browser, width, 800)
    browser.get(f"http://127.0.0.1:{serve(night / 'rx')}/incidents#days=365")
    wait_for(lambda: len(shown(browser, ".events li")) == 6)
    assert shown(browser, ".events h2") == ["Alarms", "Warnings"]
    assert run("return document.documentElement.scrollWidth") <= width
    browser.find_element("css selector", "[name=type] [value=corruption]").click()
    wait_for(lambda: shown(browser, ".events li strong") == ["Corrupted picture"])
    browser.find_element("link text", "Corrupted picture").click()
    wait_for(lambda: "damage score was over" in " ".join(shown(browser, ".words li")))
    assert shown(browser, ".chart .limit")
    wait_for(lambda: run("return [...document.images].filter((i) => i.naturalWidth).length") == 8)
    run("const v = document.querySelector('video'); v.muted = true; v.currentTime = 6; v.play()")
    wait_for(lambda: run("return document.querySelector('video').currentTime") > 6.2)
    assert run("return document.documentElement.scrollWidth") <= width
    assert browser.get_log("browser") == []


def test_the_page_shows_the_first_releases_evidence(tmp_path, browser, serve):
    shutil.copytree(REPOSITORY / "tests/fixtures/state-v1", tmp_path / "state")
    browser.get(f"http://127.0.0.1:{serve(tmp_path / 'state')}/incidents#id=1")
    wait_for(lambda: shown(browser, "h1") == ["Frozen picture on main"])
    assert len(shown(browser, ".stills img")) == 3 and shown(browser, ".chart .line")


def test_only_evidence_is_served_and_the_report_is_a_download(night, serve, ids):
    port, folder = serve(night / "rx"), f"/page/incidents/{ids['freeze']}"
    for path in ("/../../handling.json", "/evidence.json", "0000000000000000000/worst.jpg", "/"):
        assert fetch(port, folder + path)[0] == 404
    assert fetch(port, "/page/incidents/list.json?type=thaw")[0] == 400
    clip = fetch(port, f"{folder}/received.mp4")[2]
    asked = urllib.request.Request(
        f"http://127.0.0.1:{port}{folder}/received.mp4", headers={"Range": "bytes=-9"}
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(asked) as reply:
        assert (reply.status, reply.read()) == (206, clip[-9:])
    status, headers, page = fetch(port, "/page/incidents/report.html?days=7")
    assert status == 200 and "attachment" in headers["Content-Disposition"]
    assert b"Availability report: rx" in page


def unpacked(bundle):
    with tarfile.open(bundle) as opened:
        files = {each.name.partition("/")[2]: opened.extractfile(each).read() for each in opened}
    return {
        name: gzip.decompress(data) if name.endswith(".gz") else data
        for name, data in files.items()
    }


@pytest.mark.parametrize("is_broken", [False, True])
def test_the_bundle_has_what_a_maintainer_needs_and_no_secret(vidwatch, night, tmp_path, is_broken):
    kinds = "community trap auth privacy broker user key srt streamid hook login comment"
    planted = {kind: f"planted-{kind}-{number}x" for number, kind in enumerate(kinds.split())}
    planted["box"] = own_keys(night / "rx").secret
    planted["peer"] = own_keys(tmp_path).secret
    planted["old"] = "T0000/B0000/an-earlier-hook"
    p = planted
    file = box_file(
        night,
        "secret",
        inputs={
            "program": {
                "stream": f"srt://127.0.0.1:9?passphrase={p['srt']}&streamid={p['streamid']}"
            },
            "spare": {"stream": "srt://127.0.0.1:10", "passphrase": p["key"]},
        },
        peers={"tx": {"address": "127.0.0.1:7240", "key": p["peer"]}},
        snmp={
            "community": p["community"],
            "users": {"noc": {"auth_password": p["auth"], "privacy_password": p["privacy"]}},
            "traps": [{"to": "127.0.0.1", "community": p["trap"]}],
        },
        mqtt={"broker": "127.0.0.1", "username": p["user"], "password": p["broker"]},
        webhooks=[{"url": f"https://me:{p['login']}@localhost/{p['hook']}"}],
        **({"mistake": 1} if is_broken else {}),
    )
    file.write_text(f"{file.read_text()}\n# password: {p['comment']}\n")
    told = [f"trouble with {each} here" for kind, each in planted.items() if kind != "old"]
    (log := tmp_path / "log").write_text("\n".join([*told, f"no https://localhost/{p['old']}"]))
    for flags in ((), ("--pictures",)):
        vidwatch(
            "support", "-o", bundle := tmp_path / "help.tgz", "--log", log, *flags, config=file
        )
        files = unpacked(bundle)
        assert [
            kind for kind, each in planted.items() if each.encode() in b"".join(files.values())
        ] == []
        assert any(name.endswith((".jpg", ".mp4")) for name in files) == bool(flags)
    assert files["log.txt"].count(b"trouble with") == len(told)
    assert json.loads(files["version.json"])["vidwatch"] and "devices.json" in files
    assert b"status.json" in files["left-out.txt"]
    assert (
        b"mistake" in files["left-out.txt"]
        if is_broken
        else b"srt://127.0.0.1:9" in files["box.json"]
    )
    (recording := tmp_path / "sent.gz").write_bytes(gzip.compress(files[f"alarms/1/{FILE_NAME}"]))
    assert vidwatch("explain", recording, "--json")["same"]
