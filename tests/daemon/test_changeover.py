"""A real box works a changeover switch through an LCUS relay on a pseudo-terminal."""

import signal
import time

import pytest

from tests.support.boxes import Rig, alarms_of, eventually

pytestmark = pytest.mark.slow

RELAY = {bytes.fromhex("A00100A1"): "a", bytes.fromhex("A00101A2"): "b"}


class Plant:
    """The reserve's tap comes first, so a fault there is on both legs."""

    def __init__(self, rig):
        self.studio = rig.studio(reserve=0, main=8)
        inputs = {name: self.studio.input(name) for name in ("main", "reserve")}
        self.box = rig.box("rx", inputs=inputs, pairs={"feed": {"a": "main", "b": "reserve"}})
        self._relay = rig.serial_line(self.box, protocol="lcus", changeover="feed", hold_s=2)
        rig.start()
        self.box.wait_until(lambda s: s["pairs"] and s["pairs"]["feed"]["locked"], within_s=200)

    @property
    def positions(self):
        """Each that the switch has taken, in turn."""
        sent = self._relay.bytes
        legs = [RELAY[sent[at : at + 4]] for at in range(0, len(sent) - 3, 4)]
        return "".join(leg for leg, last in zip(legs, ["", *legs], strict=False) if leg != last)

    def wait_for(self, positions):
        eventually(lambda: self.positions == positions, lambda: self.positions + self.box.log, 30)
        return time.monotonic()


@pytest.fixture
def plant(tmp_path):
    with Rig(tmp_path) as rig:
        yield Plant(rig)


def test_a_bad_main_leg_stays_off_air_through_reloads_and_returns_when_it_is_good(plant):
    studio, box = plant.studio, plant.box
    studio.fault("main", "freeze")
    print("switched after", plant.wait_for("ab") - studio.began_s["main"])
    assert "changeover on leg b" in box.command("status").stdout
    assert box.command("shelve", "feed", "--for", "5m").returncode == 0
    box.settings["pairs"]["feed"]["max_delay_s"] = 6  # a new pair, which never finds a lock
    box.settings["outputs"][0]["hold_s"] = 1
    box.reload()
    time.sleep(9)
    assert plant.positions == "ab"
    studio.fault("main", None)
    healed_s = time.monotonic()
    assert plant.wait_for("aba") - healed_s > 1
    assert box.status()["pairs"]["feed"]["changeover"] == "a"


def test_a_slate_on_both_legs_moves_nothing_and_a_dead_box_leaves_the_main_leg_on_air(plant):
    studio, box = plant.studio, plant.box
    studio.fault("reserve", "freeze")
    box.wait_until(lambda status: "main freeze unknown" in alarms_of(status))
    assert plant.positions == "a"
    studio.fault("main", "unplugged")
    plant.wait_for("ab")
    assert box.stop() == 0
    plant.wait_for("aba")

    box.start()
    plant.wait_for("abab")
    box.stop(signal.SIGKILL)
    assert box.command("fail-safe").returncode == 0
    plant.wait_for("ababa")
