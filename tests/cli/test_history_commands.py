import base64
import csv
import io
import json
import re

import pytest
from PIL import Image

from tests.support.alarms import NOON, fault
from tests.support.browser import chromium, set_screen
from tests.support.history import RecordingRig, seconds_after
from vidwatch.cli.main import main
from vidwatch.cli.period import length_s
from vidwatch.report import period_page as page_module
from vidwatch.report import plots
from vidwatch.report.history import Totals

LAST_YEARS = NOON.replace(year=2024)
PERIOD = ["--since", "2024-01-05T12:00", "--until", "2024-01-05T13:02+01:00"]
SCRIPT = (
    fault("freeze", "link", 5, 7, detail='=HYPERLINK("x"), <script>alert(1)</script> $box'),
    fault("picture_loss", "source", 15, 18),
    fault("peer_lost", "unknown", 25, 35, "tx"),
    fault("picture_loss", "link", 40, 55),
    fault("leg_failure", "link", 70, None, "legs/a"),
)


def box_file(folder):
    path = folder / "box.yaml"
    path.write_text(
        "name: rx\nstate_dir: 'a state #1?'\ninputs: {program: {device: /dev/video0}}\n"
    )
    return path


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    folder = tmp_path_factory.mktemp("box")
    short = {"source": {"raise_after_s": 0.8}}
    RecordingRig(folder / "a state #1?", wall=LAST_YEARS, picture_loss=short).play(80.5, *SCRIPT)
    return box_file(folder)


@pytest.fixture
def vidwatch(box, capsys):
    def run(command, *arguments, config=box, code=0):
        try:
            assert main([command, "-c", str(config), *arguments]) == code
        except SystemExit as refusal:
            assert refusal.code == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return run


def test_events_as_json(vidwatch):
    events = json.loads(vidwatch("events", "--json"))
    assert list(events[0].items())[:5] == [
        ("subject", "main"),
        ("type", "freeze"),
        ("origin", "link"),
        ("start", "2024-01-05T12:00:05.000Z"),
        ("end", "2024-01-05T12:00:07.000Z"),
    ]
    assert [event["end"] is None for event in events] == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("filters", "starts"),
    [
        ("--subject main", [5, 15, 40]),
        ("--subject legs", [10]),
        ("--subject %", []),
        ("--type picture_loss --origin link", [40]),
        ("--severity warning", [15]),
        ("--since 2024-01-05T12:00:30Z --until 2024-01-05T12:00:41", [25, 40]),
        ("--since 1h", [10]),
        ("--last 2", [40, 10]),
    ],
)
def test_filters(vidwatch, filters, starts):
    events = json.loads(vidwatch("events", "--json", *filters.split()))
    assert [int(event["start"][17:19]) for event in events] == starts


def test_csv_holds_no_formula(vidwatch):
    rows = list(csv.DictReader(io.StringIO(vidwatch("events", "--csv"))))
    assert rows[0]["detail"] == "'" + SCRIPT[0].detail
    assert (len(rows), rows[0]["duration_s"], rows[-1]["end"]) == (5, "2.0", "")


def test_events_for_a_person(vidwatch):
    lines = [" ".join(line.split()) for line in vidwatch("events").splitlines()]
    assert lines[4:] == [
        "2024-01-05T12:00:40.000Z 15 s alarm main picture_loss link",
        "2024-01-05T12:01:10.000Z open alarm legs/a leg_failure link",
    ]


def test_a_box_that_has_never_run_has_an_empty_history_and_report(vidwatch, tmp_path):
    config = box_file(tmp_path)
    assert vidwatch("events", "--json", config=config) == "[]\n"
    assert vidwatch("events", config=config) == "No events.\n"
    assert "Nothing was monitored" in vidwatch("report", "-o", "-", config=config)
    assert list(tmp_path.iterdir()) == [config]


def test_a_damaged_history_is_named_and_left_alone(vidwatch, tmp_path):
    path = tmp_path / "a state #1?" / "history.sqlite3"
    path.parent.mkdir()
    path.write_text("x" * 999)
    assert f"cannot read {path}" in vidwatch("events", config=box_file(tmp_path), code=1)
    assert path.read_text() == "x" * 999


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("events --since yesterday", "expected a time"),
        ("events --since 0001-01-01T00:00+05:00", "expected a time"),
        ("events --since 1h --until 2h", "period is empty"),
        ("events --type frozen", "picture_loss"),
        ("events --last 0", "--last"),
        ("report --since 2999-01-01", "period is empty"),
        ("report --subject mian", "nothing named 'mian'"),
        ("report -o /dev/null/report.html", "cannot write"),
        ("shelve --for soon", "expected a length"),
        ("shelve --for 31d", "at most 30d"),
        ("shelve main", "--for"),
    ],
)
def test_bad_usage_names_its_cause(vidwatch, arguments, cause):
    assert cause in vidwatch(*arguments.split(), code=2)


def test_handling_needs_a_running_box(vidwatch):
    assert "not running" in vidwatch("ack", code=1)


@pytest.mark.parametrize(("text", "seconds"), [("90", 90), ("1h30m", 5400), ("0.5d", 43200)])
def test_lengths(text, seconds):
    assert length_s(text) == seconds


def test_the_report_keeps_time_not_monitored_apart(vidwatch, tmp_path):
    vidwatch("report", *PERIOD, "-o", str(tmp_path / "report.html"))
    page = (tmp_path / "report.html").read_text()
    row = re.findall("<td>(.*?)</td>", re.search("<tr><td>Link main.*?</tr>", page)[0])
    assert row[1:] == ["78.571 %", "15 s", "2 (3.64 %)", "2 (3.64 %)", "0", "1 min 10 s", "50 s"]


def test_the_report_is_self_contained_and_keeps_text_as_text(vidwatch):
    page = vidwatch("report", *PERIOD, "-o", "-")
    sources = re.findall('(?:src|href)="(.*?)"', page)
    assert len(sources) == 6
    for source in sources:
        jpeg = base64.b64decode(source.removeprefix("data:image/jpeg;base64,"))
        assert Image.open(io.BytesIO(jpeg)).size == (32, 18)
    assert "<script" not in page and "&lt;/script&gt; $box" in page
    assert "PSNR in dB" in page and "VQM (0" in page


def test_an_incidents_plot_shades_the_faults_own_span(vidwatch):
    card = vidwatch("report", *PERIOD, "-o", "-").rpartition("<article>")[2]
    left, width = map(float, re.search(r'"fault" x="(.*?)".*?width="(.*?)"', card).groups())
    first_s, *_, last_s = map(int, re.findall(r">([+-]\d+) s<", card))
    seconds_a_pixel = (last_s - first_s) / (plots.WIDTH - plots.LEFT - plots.RIGHT)
    assert first_s + (left - plots.LEFT) * seconds_a_pixel == pytest.approx(0, abs=0.1)
    assert width * seconds_a_pixel == pytest.approx(15, abs=0.1)


def test_a_crowded_report_shows_the_longest_alarms_and_says_so(box, monkeypatch):
    monkeypatch.setattr(page_module, "MAX_LISTED", 2)
    monkeypatch.setattr(page_module, "MAX_ILLUSTRATED", 1)
    state_dir, until = box.parent / "a state #1?", seconds_after(LAST_YEARS, 60)
    page = page_module.period_page("rx", state_dir, LAST_YEARS, until)
    assert "3 in this period. The longest 2 are listed." in page
    assert re.findall("<article><h3>(.*?)<", page) == ["picture_loss on main, origin link"]


def test_an_outage_never_rounds_up_to_full_availability():
    year = Totals("main", "link", 31_536_000, 0, 0, 10, 0, 0, 31_536_000)
    assert page_module.availability_text(year) == "99.999 %"


@pytest.mark.slow
def test_the_report_in_a_browser(vidwatch, tmp_path):
    path = tmp_path / "report.html"
    vidwatch("report", *PERIOD, "-o", str(path))
    with chromium() as browser:
        set_screen(browser, 390, 800)
        browser.get(path.as_uri())
        widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
        assert widths == [32] * 6
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
        assert browser.get_log("browser") == []
