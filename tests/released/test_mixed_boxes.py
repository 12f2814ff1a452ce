"""Old and new boxes on one path, as real daemons on loopback.

A new fault type is a row in FAULTS, and a new figure that crosses the wire is a row in FIGURES.
A new kind of packet needs nothing: no box may count a bad message in any test.
"""

from dataclasses import dataclass
from itertools import pairwise

import pytest

from tests.support.boxes import PATTERN, SerialLine, Studio, alarms_of, eventually
from tests.support.installed import Contact, InstalledBox, InstalledRig

pytestmark = [pytest.mark.released, pytest.mark.timeout(900)]

# The version at each tap along the path, and that of the estimator if there is one.
# A path of four taps holds all three links in which a tap differs from its estimator.
MIXES = {
    "old-sender": (["old", "new"], None),
    "old-receiver": (["new", "old"], None),
    "old-estimator": (["new", "new", "old", "new"], "old"),
    "new-estimator": (["old", "old", "new", "old"], "new"),
}
# What the studio does to a stretch, and the type that it must be given.
FAULTS = {"freeze": "freeze", "black": "picture_loss"}
# What each link's status must come to, given a stretch's noise of -1, 0 or 1.
FIGURES = {
    "psnr": lambda link: link["psnr_db"] == pytest.approx(49.9, abs=1),
    "vqm": lambda link: link["vqm"] == pytest.approx(0, abs=0.1),
    "gain": lambda link: link["calibration"]["gain"] == pytest.approx(1, abs=0.02),
    "shift": lambda link: link["calibration"]["shift_x"] == link["calibration"]["shift_y"] == 0,
}
STRETCH_FRAMES = 10


@dataclass
class Chain:
    """The link that ends at TAP is `to-TAP`. `judge` is the box that names them."""

    studio: Studio
    boxes: list[InstalledBox]
    judge: InstalledBox
    line: SerialLine
    contacts: dict[str, Contact]

    @property
    def links(self):
        return list(self.contacts)

    @property
    def dropped(self):
        return [link for link, contact in self.contacts.items() if not contact.energised]

    def wait_until_healthy(self):
        self.judge.wait_until(
            lambda status: (
                all(link["locked"] for link in status["links"].values())
                and not alarms_of(status)
                and not self.dropped
            )
        )


@pytest.fixture(scope="module", params=MIXES)
def running(request, old, new, tmp_path_factory):
    versions, estimator = MIXES[request.param]
    installations = {"old": old, "new": new}
    names = [f"{version}{place}" for place, version in enumerate(versions)]
    links = [f"to-{name}" for name in names[1:]]
    with InstalledRig(tmp_path_factory.mktemp(request.param)) as rig:
        studio = rig.studio(**dict.fromkeys(names, STRETCH_FRAMES))
        taps = [
            rig.box(name, installations[version], inputs={"program": studio.input(name)})
            for name, version in zip(names, versions, strict=True)
        ]
        judge = rig.box("noc", installations[estimator]) if estimator else taps[-1]
        ends = ["program" if tap is judge else f"{tap.name}/program" for tap in taps]
        judge.settings["links"] = {
            link: {"from": start, "to": end}
            for link, (start, end) in zip(links, pairwise(ends), strict=True)
        }
        judge.settings["alarms"] = {"flicker_hold_s": 0}  # the faults follow each other closely
        for tap in taps:
            if tap is not judge:
                judge.calls(tap)
        contacts = {link: rig.contact(judge, subjects=[link]) for link in links}
        chain = Chain(studio, rig.boxes, judge, rig.serial_line(judge), contacts)
        rig.start()
        yield chain


@pytest.fixture
def chain(running):
    for box in running.boxes:
        running.studio.fault(box.name, None)
    running.wait_until_healthy()
    yield running
    for box in running.boxes:
        status = box.wait_until(lambda status: True)
        assert {peer["bad_messages"] for peer in status["peers"].values()} == {0}, box.log
        assert "Traceback" not in box.log


@pytest.mark.parametrize("figure", FIGURES)
def test_every_link_is_measured(chain, figure):
    chain.judge.wait_until(lambda status: all(map(FIGURES[figure], status["links"].values())))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_blamed_on_its_own_link(chain, fault):
    for place, link in enumerate(chain.links):
        tap = link.removeprefix("to-")
        alarm = f"{link} {FAULTS[fault]} link"
        downstream = [f"{later} {FAULTS[fault]} source" for later in chain.links[place + 1 :]]
        chain.studio.fault(tap, fault)
        chain.line.wait_for(f"RAISE {alarm}")
        chain.judge.wait_for_alarms(alarm, *downstream)
        eventually(lambda link=link: chain.dropped == [link], lambda: chain.dropped)
        chain.studio.fault(tap, None)
        chain.line.wait_for(f"CLEAR {alarm}")
        chain.wait_until_healthy()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_was_sent_is_blamed_on_no_link(chain, fault):
    chain.studio.fault(chain.boxes[0].name, fault)
    chain.judge.wait_for_alarms(*(f"{link} {FAULTS[fault]} source" for link in chain.links))
    assert chain.dropped == []


def test_a_pulled_cable_at_the_first_tap_is_no_fault_of_the_link(chain):
    chain.studio.fault(chain.boxes[0].name, "unplugged")
    chain.judge.wait_for_alarms(f"{chain.links[0]} no_signal source")


@pytest.mark.parametrize("older", ["tx", "rx"])
def test_sound_at_one_end_leaves_an_old_box_its_picture_link(older, old, new, tmp_path):
    with InstalledRig(tmp_path) as rig:
        tx, rx = (
            rig.box(name, old, inputs={"program": PATTERN})
            if name == older
            else rig.box(name, new, inputs={"program": PATTERN | {"audio": True}})
            for name in ("tx", "rx")
        )
        rx.settings["links"] = {"main": {"from": "tx/program", "to": "program", "min_delay_s": -15}}
        rx.calls(tx)
        rig.start()
        for box in (tx, rx):  # now that they are compiled, their patterns can begin together
            box.stop()
        for box in (tx, rx):
            box.start()
        status = rx.wait_until(lambda status: status["links"]["main"]["psnr_db"])
        assert not alarms_of(status) and status["peers"]["tx"]["bad_messages"] == 0
        if older == "tx":
            assert "earlier release" in status["links"]["main"]["audio"]["note"]
