"""What a released box stored, opened by today's code.

To cover something new, have `stored` make it, and add a row to READINGS that reads it back.
"""

import base64
import csv
import re
import shutil
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support.boxes import PATTERN, SerialLine, Studio, alarms_of, eventually
from tests.support.clips import panning, psnr_db, with_noise, write_mp4
from tests.support.installed import InstalledBox, InstalledRig

pytestmark = [pytest.mark.released, pytest.mark.timeout(900)]


def report(box, period):
    return box.says("report", *period, "-o", "-")


def availability(box, period):
    """The report's first table, as {subject: {heading: text}}."""
    table = re.search("<table.*?</table>", report(box, period), re.DOTALL)[0]
    headings, *rows = (
        re.findall("<t[hd]\\b[^>]*>(.*?)</t[hd]>", row) for row in table.split("<tr")[1:]
    )
    return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}


def stills(box, period):
    return [base64.b64decode(text) for text in re.findall('base64,([^"]+)', report(box, period))]


def curves(box, period):
    """The only view that a user has of the stored PSNR and VQM, in the history and the evidence."""
    return re.findall('<path class="(?!grid)\\w+" d="([^"]+)"', report(box, period))


# Each is read by the release that stored it, and then by today's code, which may add keys.
READINGS = {
    "key": lambda box, period: box.key,
    "events": lambda box, period: box.json("events", *period),
    "csv": lambda box, period: list(
        csv.DictReader(box.says("events", *period, "--csv").splitlines())
    ),
    "availability": availability,
    "stills": stills,
    "curves": curves,
}


def cut_to(known, found):
    """`found` without the keys, at any depth, that `known` lacks."""
    if isinstance(known, dict) and isinstance(found, dict):
        return {key: cut_to(known[key], found[key]) for key in known if key in found}
    if isinstance(known, list) and isinstance(found, list) and len(known) == len(found):
        return list(map(cut_to, known, found))
    return found


def flagged(status, flag):
    return [alarm for alarm in status["alarms"] if alarm[flag]]


def now():
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass
class Stored:
    """A stopped receiver, whose old sender still runs, and what it said before the upgrade."""

    rx: InstalledBox
    studio: Studio
    line: SerialLine
    period: tuple
    readings: dict
    status: dict
    shelves: str
    state: Path  # a copy of its state_dir


@pytest.fixture(scope="module")
def stored(old, tmp_path_factory):
    with InstalledRig(tmp_path_factory.mktemp("stored")) as rig:
        studio, since = rig.studio(sent=0, received=10), now()
        _, rx = rig.link(studio, old, old, alarms={"picture_loss": {"latch": True}})
        rx.settings["inputs"]["spare"] = {"file": str(rig.folder / "unplugged")}
        line = rig.serial_line(rx)
        rig.start()
        rx.wait_until(lambda status: status["links"]["main"]["vqm"] is not None)

        studio.fault("received", "black")
        line.wait_for("RAISE main picture_loss link")
        eventually(lambda: list(rx.state_dir.glob("evidence/*picture_loss-link/during-1.jpg")))
        studio.fault("received", None)
        eventually(lambda: list(rx.state_dir.glob("evidence/*picture_loss-link/after-1.jpg")))
        rx.says("ack", "spare")
        shelves = rx.says("shelve", "main", "--type=blocky", "--for=1h")
        status = rx.wait_until(lambda s: flagged(s, "latched") and flagged(s, "acknowledged"))
        assert rx.stop() == 0

        time.sleep(1)  # so that the period ends after its last whole second
        period = ("--since", since, "--until", now())
        readings = {name: read(rx, period) for name, read in READINGS.items()}
        state = shutil.copytree(rx.state_dir, rig.folder / "as-stored")
        yield Stored(rx, studio, line, period, readings, status, shelves, state)


@pytest.fixture(scope="module")
def not_yet_started(stored, new, tmp_path_factory):
    box = InstalledBox(tmp_path_factory.mktemp("copy"), "rx", new)
    box.settings = stored.rx.settings | {"state_dir": str(box.state_dir)}
    box.write()
    shutil.copytree(stored.state, box.state_dir)
    return box


@pytest.fixture(scope="module")
def upgraded(stored, new, tmp_path_factory):
    # An acknowledgement waits only 30 s for its fault, so have the kernels compiled beforehand.
    with InstalledRig(tmp_path_factory.mktemp("compiling")) as rig:
        rig.box("bench", new, inputs={"program": PATTERN})
        rig.start()
    stored.rx.installation = new
    stored.rx.start()
    stored.rx.wait_until(lambda status: status["links"]["main"]["locked"])
    return stored.rx


def test_the_release_stored_what_happened(stored):
    """Else the comparisons below would prove nothing."""
    events = {(e["subject"], e["type"], e["origin"]): e for e in stored.readings["events"]}
    assert events["main", "picture_loss", "link"]["duration_s"] > 0
    assert events["spare", "no_signal", "unknown"]["acknowledged"]
    assert len(stored.readings["csv"]) == len(stored.readings["events"])
    on_disk = {path.read_bytes() for path in stored.state.glob("evidence/*picture_loss*/*.jpg")}
    assert len(on_disk & set(stored.readings["stills"])) >= 3
    assert stored.readings["availability"]["Link main"]["Severely errored"] != "0"
    assert len(stored.readings["curves"]) >= 3  # the link's PSNR and VQM, and the alarm's PSNR


@pytest.mark.parametrize("name", READINGS)
@pytest.mark.parametrize("box", ["not_yet_started", "upgraded"])
def test_it_reads_the_same(stored, box, name, request):
    found = READINGS[name](request.getfixturevalue(box), stored.period)
    assert cut_to(stored.readings[name], found) == stored.readings[name]


def test_latches_acknowledgements_and_shelves_outlast_the_upgrade(stored, upgraded):
    status = upgraded.wait_until(lambda status: "spare no_signal unknown" in alarms_of(status))
    latched = flagged(stored.status, "latched")
    for alarm in latched:
        del alarm["detail"]  # which was never stored with a latch
    assert cut_to(latched, flagged(status, "latched")) == latched
    assert [alarm["subject"] for alarm in flagged(status, "acknowledged")] == ["spare"]
    assert "blocky on main" in stored.shelves
    assert upgraded.says("shelve", "--list") == stored.shelves
    upgraded.says("ack", "main")
    stored.line.wait_for("CLEAR main picture_loss link")


def test_the_upgraded_box_adds_to_the_old_history(stored, upgraded):
    stored.studio.fault("received", "freeze")
    stored.line.wait_for("RAISE main freeze link")
    stored.studio.fault("received", None)
    stored.line.wait_for("CLEAR main freeze link")
    types = [event["type"] for event in upgraded.json("events", "--subject=main", "--origin=link")]
    assert {"picture_loss", "freeze"} <= set(types)
    assert upgraded.status()["problems"] == []
    assert list(upgraded.state_dir.glob("*unreadable*")) == []
    assert "Traceback" not in upgraded.log


def test_its_configuration_files_mean_the_same(release, old, new, tmp_path):
    examples = [
        *release.source.glob("config/*.yaml"),
        *release.source.glob("tests/fixtures/box-*.yaml"),
    ]
    assert len(examples) > 5
    table = release.source / "tests/fixtures/pair-table-v1.json"
    for example in examples:
        file = tmp_path / example.name
        file.write_text(example.read_text().replace("/etc/vidwatch/table.json", str(table)))
        understood = new.says("check", "-c", file).splitlines()
        assert [x for x in old.says("check", "-c", file).splitlines() if x not in understood] == []


def test_a_table_that_it_trained_measures_the_same(old, new, tmp_path):
    source = panning(30)
    a, b = (with_noise(source, 3, seed) for seed in (1, 2))
    videos = {"source": source, "a": a, "b": b}
    files = [write_mp4(tmp_path / f"{name}.mp4", lumas) for name, lumas in videos.items()]
    old.says("train", table := tmp_path / "site.json", "--legs", *files)
    true_db = pytest.approx(psnr_db(source, a), abs=0.2)
    assert new.json("pair", *files[1:], "--table", table)["psnr_db"] == true_db
    assert new.json("pair", *files[1:])["psnr_db"] != true_db, "the built-in table would pass too"
