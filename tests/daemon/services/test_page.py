"""The status page in a real browser."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.browser import chromium, set_screen
from tests.support.fleet import FREEZE, FROZEN, HEALTHY, wait_for
from vidwatch.config.address import listen_address
from vidwatch.events import EventType, Origin, Severity, State
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.records import Second, StoredEvent
from vidwatch.status import BoxStatus, InputStatus, LinkStatus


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
    wait_for(lambda: texts(".banner li")[0].startswith("main: freeze on the link"))
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map((e) => e.name)"
    )
    assert {name.split("/")[2] for name in loaded} == {f"127.0.0.1:{http_port}"}
    assert browser.get_log("browser") == []


def test_only_the_link_where_a_fault_begins_is_marked(box, page):
    links = {
        "last": LinkStatus("b/tap", "c/tap", locked=True),
        "first": LinkStatus("studio/tap", "a/tap", locked=True),
        "middle": LinkStatus("a/tap", "b/tap", locked=True),
    }
    passed_on = replace(FREEZE, subject="last", origin=Origin.SOURCE, severity=Severity.WARNING)
    alarms = (replace(FREEZE, subject="middle"), passed_on)
    box.now = BoxStatus("centre", State.ALARM, links=links, alarms=alarms)
    texts = page()
    assert texts(".hop strong") == ["first", "middle", "last"]
    assert texts(".hop:not(.ok) strong") == ["middle"]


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
    assert len(texts(".link .psnr_db .band")) == 1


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
