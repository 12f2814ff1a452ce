"""What operators said, planned works, and local time."""

import json
from datetime import timedelta

import pytest

from tests.support.alarms import NOON, fault
from tests.support.history import RecordingRig, seconds_after
from vidwatch.alarms.requests import obey
from vidwatch.cli.main import main
from vidwatch.config.loader import load
from vidwatch.identity import checksum

START = NOON.replace(year=2024, month=7)
PERIOD = "--since", "2024-07-05T12:00Z", "--until", "2024-07-05T12:02Z"
SCRIPT = fault("picture_loss", "link", 20, 40), fault("freeze", "link", 80, 95)
BOX = "name: rx\nstate_dir: .\nalarms: {timezone: Europe/London}\n"
BOX += "inputs: {program: {device: /dev/video0}, sent: {device: /dev/video1}}\n"
BOX += "links: {main: {from: sent, to: program}}\n"


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    rig = RecordingRig(folder := tmp_path_factory.mktemp("box"), wall=START)

    def at(second, **request):
        rig.play(second, *SCRIPT)
        obey(
            rig.board,
            request,
            {"main"},
            rig.now_s,
            rig.wall,
            lambda notes: [rig.archive.note(n) for n in notes],
        )

    at(10, command="shelve", subject="main", for_s=3600, planned=True, by="kim", note="<b>new dish")
    at(60, command="shelve", for_s=0)
    at(85, command="ack", by="ali", note="=carrier told")
    rig.play(125, *SCRIPT).stop()
    (folder / "box.yaml").write_text(BOX)
    return folder / "box.yaml"


@pytest.fixture
def vidwatch(box, capsys):
    def run(*words):
        assert main([*words, "-c", str(box)]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in words else out

    return run


def test_a_note_is_kept_with_who_and_when_on_its_own_alarm(vidwatch):
    shelved, acknowledged = (each["notes"] for each in vidwatch("events", "--json"))
    assert [(n["action"], n["by"], n["note"], n["planned"]) for n in shelved] == [
        ("shelve", "kim", "<b>new dish", True)
    ]
    assert [(n["by"], n["time"][:19]) for n in acknowledged] == [("ali", "2024-07-05T12:01:25")]
    assert "acknowledged by ali at 2024-07-05 12:01 UTC: =carrier told" in vidwatch(
        "events", "--csv"
    )


def test_planned_works_are_left_out_only_when_asked_and_visibly(vidwatch):
    whole = vidwatch("report", "--json", *PERIOD)
    assert whole["subjects"]["main"]["unavailable_s"] == 35 and "left_out" not in whole
    less = vidwatch("report", "--json", "--without-planned", *PERIOD)
    link = less["subjects"]["main"]
    assert (link["unavailable_s"], link["left_out_unavailable_s"]) == (15, 20)
    assert link["left_out_s"] == pytest.approx(50, abs=1)
    assert link["monitored_s"] + link["not_monitored_s"] + link["left_out_s"] == 120
    page = vidwatch("report", "-o", "-", "--without-planned", *PERIOD)
    for words in (
        "left out of these figures",
        "&lt;b&gt;new dish",
        "of which 20 s was unavailable",
        "began in planned works",
    ):
        assert words in page


def test_spans_that_overlap_are_left_out_once(vidwatch):
    span = [f"{seconds_after(START, n):%FT%T}" for n in (30, 100)]
    link = vidwatch("report", "--json", "--without-planned", "--leave-out", *span, *PERIOD)[
        "subjects"
    ]["main"]
    assert (link["availability_percent"], link["left_out_s"]) == (100, pytest.approx(90, abs=1))


def test_times_can_be_read_and_shown_by_the_local_clock(vidwatch):
    lines = vidwatch("events", "--local", "--since", "2024-07-05T13:01").splitlines()[1:]
    assert [line.split()[0] for line in lines] == ["2024-07-05T13:01:20.000+01:00"]
    assert "2024-07-05 13:00:00 BST to" in vidwatch("report", "-o", "-", "--local", *PERIOD)
    assert (
        vidwatch("events", "--local", "--json")[0]["start"]
        == f"{START + timedelta(seconds=20):%FT%T}.000Z"
    )


def test_the_checksum_follows_the_settings_and_not_their_form_or_their_secrets(tmp_path):
    def of(text):
        (file := tmp_path / "box.yaml").write_text(text)
        return checksum(load(file))

    login = "mqtt: {{broker: a, username: b, password: {}}}\n".format
    reordered = "".join(reversed(BOX.splitlines(keepends=True)))
    assert of(BOX + login("one")) == of(
        f"# hello\n{login('two')}{reordered}history: {{max_mb: 200}}"
    )
    assert of(BOX) != of(BOX + "history: {max_mb: 201}")
    (tmp_path / "elsewhere").mkdir()
    relative = "name: mast\nstate_dir: state\ninputs: {a: {hdmi: 0}}"
    assert of(relative) == checksum(load(tmp_path / "elsewhere/../box.yaml"))
