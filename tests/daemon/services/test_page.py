"""The status page in a real browser."""

import re
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.browser import chromium, set_screen
from tests.support.fleet import FREEZE, FROZEN, HEALTHY, STREAMING, WITH_SOUND, wait_for
from vidwatch.config.address import listen_address
from vidwatch.events import EventType, Origin, Severity, State
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.records import Second, StoredEvent
from vidwatch.status import BoxStatus, InputStatus, LinkStatus, ShelfStatus


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, http_port):
    """Opens the page and gives a function that returns the text of what a selector matches."""

    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return browser.execute_script(script, selector)

    def open_page(width=1280):
        set_screen(browser, width, 900)
        browser.get_log("browser")
        browser.get(f"http://127.0.0.1:{http_port}/")
        wait_for(lambda: texts("main"))
        return texts

    yield open_page
    browser.get("about:blank")


def test_it_follows_the_box_and_loads_nothing_from_elsewhere(box, page, browser, http_port):
    texts = page()
    wait_for(lambda: texts("h1") == ["All clear"])
    assert texts(".link .value") == ["38.2dB", "0.11"]
    assert "+2, -1 px" in texts("dd")
    assert "4.2 of 14.0 ms" in texts(".budget span")
    wait_for(lambda: browser.execute_script("return document.images[1].naturalWidth") == 320)
    box.now = FROZEN
    wait_for(lambda: texts("h1") == ["Alarm"] and browser.title == "ALARM · rx")
    wait_for(lambda: texts(".banner li")[0].startswith("main: frozen picture on the link"))
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map((e) => e.name)"
    )
    assert {name.split("/")[2] for name in loaded} == {f"127.0.0.1:{http_port}"}
    assert browser.get_log("browser") == []


def test_only_the_link_where_a_fault_begins_is_marked(box, page):
    links = {
        "last": LinkStatus("b/tap", "c/tap", locked=True),
        "first": LinkStatus("studio/tap", "a/tap", locked=True),
        "after": LinkStatus("c/tap", "d/tap"),
        "middle": LinkStatus("a/tap", "b/tap", locked=True),
    }
    passed_on = replace(FREEZE, subject="last", origin=Origin.SOURCE, severity=Severity.WARNING)
    unwatched = replace(passed_on, subject="after", type=EventType.NO_SIGNAL)
    black = replace(FREEZE, subject="after", type=EventType.PICTURE_LOSS, origin=Origin.UNKNOWN)
    alarms = (replace(FREEZE, subject="middle"), passed_on, unwatched, black)
    box.now = BoxStatus("centre", State.ALARM, links=links, alarms=alarms)
    texts = page()
    assert texts(".hop strong") == ["first", "middle", "last", "after"]
    assert texts(".hop.alarm strong") == ["middle"]
    assert texts(".hop.ok strong") == ["first", "last"]


@pytest.mark.slow
def test_a_latched_alarm_comes_after_live_ones_and_hides_nothing(box, page):
    dark = replace(FREEZE, subject="other", type=EventType.NO_SIGNAL, origin=Origin.SOURCE)
    links = {"main": LinkStatus("a/tap", "b/tap"), "other": LinkStatus("c/tap", "d/tap")}
    alarms = (replace(FREEZE, latched=True), dark)
    box.now = BoxStatus("centre", State.ALARM, links=links, alarms=alarms)
    texts = page()
    first, second, third = texts(".banner li")
    assert first.startswith("other: no signal at the source")
    assert "over, waiting to be acknowledged" in second
    assert third == "main: no lock"
    assert texts(".hop.alarm") == []


def test_stored_events_and_measurements_are_shown_with_their_gaps(box, page, browser):
    now = datetime.now(UTC)
    start = now - timedelta(seconds=300)
    event = StoredEvent(
        "main",
        EventType.PICTURE_LOSS,
        Origin.LINK,
        Severity.ALARM,
        start,
        start + timedelta(seconds=2.5),
    )
    seconds = [
        Second("main", "link", int(now.timestamp()) - ago, True, psnr_db=33.3, vqm=0.2)
        for ago in (*range(200, 280), *range(400, 500))
    ]
    writer = HistoryWriter(box.state_dir)
    writer.write([(event, now)], seconds)
    writer.close()
    texts = page()
    browser.find_element("css selector", "[data-seconds='600']").click()
    wait_for(
        lambda: texts(".events strong") == ["Picture loss"] and "10 min ago" in texts(".times span")
    )
    wait_for(lambda: "worst 33.3" in texts(".link .psnr_db .dim"))
    assert texts(".events .length") == ["2.5 s"]
    line = "return document.querySelector('.link .psnr_db .line').getAttribute('d')"
    wait_for(lambda: browser.execute_script(line).count("M") >= 3)  # two stored runs, one live
    wait_for(lambda: len(texts(".link .psnr_db .band")) == 1)


def store(box, events=(), seconds=()):
    with closing(HistoryWriter(box.state_dir)) as writer:
        writer.write([(event, event.end) for event in events], seconds)


def drawn(browser, selector):
    script = "return document.querySelector(arguments[0])?.getAttribute('d')"
    return browser.execute_script(script, f".link .psnr_db {selector}")


def test_warnings_crowd_no_alarm_out_of_the_chart_or_the_list(box, page, browser):
    now = datetime.now(UTC)

    def event(origin, severity, ago_s, length_s):
        start = now - timedelta(seconds=ago_s)
        end = start + timedelta(seconds=length_s)
        return StoredEvent("main", EventType.FREEZE, origin, severity, start, end)

    alarms = [event(Origin.LINK, Severity.ALARM, 1200 * n + 900, 119.7) for n in range(60)]
    store(box, alarms + [event(Origin.SOURCE, Severity.WARNING, 9 + n, 1) for n in range(99)])
    texts = page()
    browser.find_element("css selector", "[data-seconds='86400']").click()
    wait_for(lambda: (drawn(browser, ".band.alarm") or "").count("M") == 60)
    assert texts(".events .alarm .length") == ["2 min"] * 10  # as `events` has it


def test_a_page_just_opened_draws_the_unwritten_batch_and_no_spike(box, page, browser):
    now_s = int(time.time())
    seconds = [
        Second("main", "link", now_s - ago, True, psnr_db=33.0) for ago in range(3600, 0, -1)
    ]
    store(box, seconds=seconds[:-300])
    box.on_flush = lambda: store(box, seconds=seconds[-300:])
    page()
    line = wait_for(lambda: (path := drawn(browser, ".line")) and path.count("L") > 200 and path)
    assert (line.count("M"), line.rpartition("L")[2].partition(",")[0]) == (1, "1000.0")
    assert len(set(re.findall(r",([\d.]+)", line))) == 1


def test_a_shelved_alarm_is_not_all_clear(box, page, browser):
    shelf = ShelfStatus("main", None, FREEZE.since)
    box.now = replace(HEALTHY, alarms=(replace(FREEZE, shelved=True),), shelves=(shelf,))
    texts = page()
    assert (texts("h1"), browser.title) == (["1 alarm shelved"], "SHELVED · rx")
    assert texts(".banner li")[1].endswith("12:00:03: every alarm on main")
    assert texts(".hop.warning .tag span") == ["Frozen picture (shelved)"]


def test_a_page_opened_on_a_hung_box_is_stale_at_once(box, page):
    box.hung = True
    box.uptime_s -= 6
    assert page()("h1") == ["No data"]


def test_no_figure_or_word_breaks_across_lines_on_a_tablet(box, page, browser):
    links = {f"link{n}": LinkStatus(f"site{n}/in", f"site{n + 1}/in", True, 34.1) for n in range(4)}
    box.now = replace(HEALTHY, links=links)
    page(width=820)
    lines = """return [...document.querySelectorAll('.tag *, .tap *, dd')].map((e) => {
        const range = document.createRange();
        range.selectNodeContents(e);
        return range.getClientRects().length;
    })"""
    assert max(browser.execute_script(lines)) == 1


def test_names_stay_text_and_fit_a_phone(box, page, browser):
    name = "<b id=made>Zürich&" + "x" * 40
    box.now = replace(
        FROZEN,
        name=name,
        inputs={name: InputStatus(signal=name), **HEALTHY.inputs},
        links={name: replace(HEALTHY.links["main"], downstream=name, note=name)},
        alarms=(replace(FREEZE, subject=name, detail=name),),
        problems=(name,),
    )
    texts = page(width=360)
    assert texts(".top strong") == [name]
    assert texts("#made") == []
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["stopped", "hung"])
def test_it_goes_stale_and_recovers(box, page, services, http_port, browser, trouble):
    texts = page()
    if trouble == "hung":
        box.hung = True
    else:
        services.close()
    wait_for(lambda: texts(".stale h1") == ["No data"] and browser.title == "NO DATA · rx")
    box.hung = False
    services.configure(listen_address(http_port), None, None)
    wait_for(lambda: texts(".fresh h1") == ["All clear"])


def test_a_stream_shows_its_service_as_text_and_its_errors(box, page):
    box.now = STREAMING
    texts = page()
    wait_for(lambda: "CRC errors" in texts("dt"))
    facts = dict(zip(texts("dt"), texts("dd"), strict=True))
    assert (facts["Continuity errors"], facts["Overruns"]) == ("7", "2")
    assert "<b>Télé" in facts["Service"] and "PAT errors" not in facts


def test_sound_has_meters_and_its_link_says_what_it_does(box, page, browser):
    box.now = WITH_SOUND
    texts = page()
    wait_for(lambda: texts(".meters span") == ["left", "-18", "right", "\N{EN DASH}"])
    bars = browser.find_elements("css selector", ".meters rect:not(.mark)")
    assert [bar.get_attribute("width") for bar in bars] == ["70%", "0%"]
    assert {"-23.5 LUFS", "33 ms late", "-1.5 dB"} <= set(texts("dd"))
    assert "Not compared: it is a tone" in texts(".pair p")
    assert browser.get_log("browser") == []
