import base64
import csv
import io
import json
import re
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from PIL import Image

from tests.benchmarks import history_memory
from tests.support.alarms import NOON, fault
from tests.support.boxes import PATTERN, Rig
from tests.support.browser import chromium, set_screen
from tests.support.history import RecordingRig, seconds_after
from vidwatch.cli.main import main
from vidwatch.cli.period import length_s, moment, period
from vidwatch.events import EventType, Origin, Severity
from vidwatch.report import period_page as page_module
from vidwatch.report import plots
from vidwatch.report.history import EventFilter, History, Totals
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.period import Period
from vidwatch.report.records import Second, StoredEvent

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
        "name: rx\nstate_dir: 'a state #1?'\n"
        "inputs: {program: {device: /dev/video0}, sent: {device: /dev/video1}}\n"
        "links: {main: {from: sent, to: program}}\npairs: {legs: {a: sent, b: program}}\n"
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
        ("--subject program", [5, 15, 40]),
        ("--subject sent", [10]),
        ("--subject tx", [25]),
        ("--subject rx", []),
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
        "2024-01-05T12:00:40.000Z 15 s alarm main picture_loss link 4",
        "2024-01-05T12:01:10.000Z open alarm legs/a leg_failure link 5",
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
        ("events --since lately", "expected a time"),
        ("events --since 25:00", "expected a time"),
        ("events --subject %", "nothing named '%'"),
        ("report --json -o -", "name a file"),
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
    page = page_module.period_page(
        "rx", state_dir, Period.of(History(state_dir), LAST_YEARS, until)
    )
    assert "3 in this period. The longest 2 are listed." in page
    assert re.findall("<article><h3>(.*?)<", page) == ["Picture loss on main, origin link"]


def test_an_outage_never_rounds_up_to_full_availability():
    year = Totals("main", "link", 31_536_000, 0, 0, 10, 0, 0, 31_536_000)
    assert page_module.availability_text(year) == "99.999 %"


def test_a_tiny_share_has_no_exponent(tmp_path):
    month = Totals("main", "link", 2_592_000, 2, 0, 0, 0, 0, 2_592_000)
    page = page_module.period_page("rx", tmp_path, Period(NOON, seconds_after(NOON, 9), [month]))
    assert "<td>2 (0.0000772 %)</td>" in page


def test_the_figures_as_json_write_no_page_unless_asked(vidwatch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subjects = json.loads(vidwatch("report", "--json", *PERIOD))["subjects"]
    figures = {"availability_percent": 78.571, "unavailable_s": 15, "not_monitored_s": 50}
    assert subjects["main"].items() >= (figures | {"errored_s": 2, "severely_errored_s": 2}).items()
    assert (
        subjects["legs"].items() >= {"availability_percent": None, "not_monitored_s": 120}.items()
    )
    assert list(tmp_path.iterdir()) == []
    only = json.loads(vidwatch("report", "--json", *PERIOD, "--subject=main", "-o", "a.html"))
    assert only["subjects"] == {"main": subjects["main"]}
    assert "78.571 %" in (tmp_path / "a.html").read_text()


def test_the_report_on_an_input_lists_the_alarms_of_the_link_that_it_ends(vidwatch):
    page = vidwatch("report", *PERIOD, "--subject", "program", "-o", "-")
    assert "2 in this period" in page and "Picture loss on main" in page
    assert "Link main" not in page


def test_evidence_is_found_after_its_origin_has_been_settled(vidwatch, box, tmp_path):
    state_dir = shutil.copytree(box.parent / "a state #1?", tmp_path / "a state #1?")
    (folder,) = state_dir.glob("evidence/*picture_loss-link")
    folder.rename(str(folder).removesuffix("link") + "unknown")
    page = vidwatch("report", *PERIOD, "-o", "-", config=box_file(tmp_path))
    assert "Picture loss on main, origin link" in page and page.count("<img") == 6


@pytest.mark.parametrize("form", [["--json"], ["--csv"], [], ["--last=3"], ["--last=4"]])
def test_events_come_out_the_same_however_few_are_read_at_a_time(vidwatch, monkeypatch, form):
    whole = vidwatch("events", *form)
    for module in ("cli.events", "report.history"):
        monkeypatch.setattr(f"vidwatch.{module}.EVENTS_AT_A_TIME", 2)
    assert vidwatch("events", *form).split() == whole.split()


def test_a_slow_reader_loses_no_event_and_does_not_hold_the_database(tmp_path, monkeypatch):
    monkeypatch.setattr("vidwatch.report.history.EVENTS_AT_A_TIME", 2)
    alike = (EventType.FREEZE, Origin.LINK, Severity.ALARM, NOON, NOON)
    stored = [StoredEvent(name, *alike) for name in "edcba"]
    with closing(HistoryWriter(tmp_path)) as writer:
        writer.write([(event, NOON) for event in stored], [])
        first = next(events := History(tmp_path).each_event(EventFilter()))
        with closing(sqlite3.connect(writer.path, timeout=0)) as database:
            assert database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0
        assert [first, *events] == stored


@pytest.mark.parametrize(
    ("since", "until", "meant"),
    [
        ("08:55", None, ["05 08:55", None]),
        ("8:55", "13:00", ["05 08:55", "05 13:00"]),
        ("23:00", "01:00", ["04 23:00", "05 01:00"]),
        ("13:30+02:00", None, ["05 11:30", None]),
        ("23:00", "2027-01-03", ["02 23:00", "03 00:00"]),
        (None, "12:01", [None, "04 12:01"]),
    ],
)
def test_a_time_of_day_is_the_one_that_a_person_means(since, until, meant):
    ends = period(since and moment(since), until and moment(until), NOON)
    assert [end and f"{end:%d %H:%M}" for end in ends] == meant


def test_days_by_name():
    today = moment("today")
    assert timedelta() <= moment("now") - today < timedelta(days=1, minutes=1)
    assert (today.hour, today.minute, today.tzinfo) == (0, 0, UTC)
    assert moment("Yesterday 8:55") - moment("yesterday") == timedelta(hours=8, minutes=55)
    assert moment("today") - moment("yesterday") == timedelta(days=1)


@pytest.mark.slow
def test_a_report_up_to_now_has_every_second_that_a_running_box_has_measured(tmp_path):
    with Rig(tmp_path) as rig:
        box = rig.box("lone", inputs={"program": PATTERN}, history={"write_every_s": 600})
        rig.start()
        box.wait_until(lambda status: status["inputs"]["program"]["frames"] > 200)
        for _ in range(3):
            report = json.loads(box.command("report", "--json", "--since", "5s").stdout)
            figures = report["subjects"]["program"]
            assert (figures["not_monitored_s"], figures["monitored_s"] >= 3) == (0, True)


@pytest.mark.slow
def test_the_report_fits_a4_with_the_longest_names(vidwatch, tmp_path):
    name, start = "W" * 64, datetime(2024, 1, 5, tzinfo=UTC)
    events = [
        StoredEvent(name, kind, Origin.UNKNOWN, severity, at, at + timedelta(seconds=1234567), name)
        for kind in EventType
        for severity, at in zip(Severity, (start, seconds_after(start, 1)), strict=True)
    ]
    second = Second(name, "link", int(start.timestamp()), True, True, psnr_db=30.0)
    with closing(HistoryWriter(tmp_path / "a state #1?")) as writer:
        writer.write([(event, start) for event in events], [second])
    path = tmp_path / "report.html"
    vidwatch("report", "--since=2023-01-01", "-o", str(path), config=box_file(tmp_path))
    with chromium() as browser:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        set_screen(browser, width := round((210 - 2 * 14) / 25.4 * 96), 1000)
        browser.get(path.as_uri())
        cut_off = """return [...document.querySelectorAll('td, th, h3, svg, table')].filter((e) =>
            e.getBoundingClientRect().right > arguments[0] + 1 || e.scrollWidth > e.clientWidth + 1)
            .map((e) => e.textContent)"""
        assert browser.execute_script(cut_off, width) == []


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


@pytest.mark.slow
def test_a_million_events_take_little_memory(tmp_path):
    file = history_memory.box_with_events(tmp_path, 1_000_000)
    assert max(history_memory.peak_mb(file, command) for command in history_memory.COMMANDS) < 150
