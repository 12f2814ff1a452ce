import fcntl
import itertools
import termios
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support.fleet import wait_for
from tests.support.outputs import NOON, FarEnd, alarm, fake_gpio_chips, panel, record_modem_lines
from vidwatch.alarms.panels import Panels
from vidwatch.cli.main import main
from vidwatch.config.opt_out import GpiSettings
from vidwatch.config.outputs import OutputSettings
from vidwatch.daemon.outputs import threads
from vidwatch.daemon.outputs.fail_safe import remembered_outputs
from vidwatch.events import State
from vidwatch.status import BoxStatus, InputStatus
from vidwatch_drivers.outputs.lcus import LcusRelay

TIOCGEXCL = 0x80045440
LCUS_OFF = [bytes.fromhex("A00100A1"), bytes.fromhex("A00200A2")]
LCUS_ON = [bytes.fromhex("A00101A2"), bytes.fromhex("A00201A3")]


class Box(threads.Outputs):
    """Outputs on a box whose clock gains a second at each turn."""

    def __init__(self, *items):
        super().__init__([OutputSettings(**item) for item in items])
        self._clock = itertools.count()

    def reconfigure(self, outputs, gpis=()):
        self._panels = getattr(self, "_panels", Panels())
        self._panels.reconfigure(outputs)
        super().reconfigure(outputs, gpis)

    def turn(self, *alarms):
        status = BoxStatus("rx", State.OK, {"main": InputStatus(signal="ok")}, alarms=alarms)
        self.show(self._panels.update(status, [], [], next(self._clock), NOON))

    def turn_until(self, condition, *alarms):
        wait_for(lambda: self.turn(*alarms) or condition())


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(threads, "STALE_S", 600)
    monkeypatch.setattr(threads, "CLOSE_S", 60)
    with ExitStack() as stack:
        yield lambda *items: stack.enter_context(closing(Box(*items)))


def test_a_box_that_hangs_lets_its_changeover_fall_to_the_main_leg(tmp_path, monkeypatch, start):
    with FarEnd(tmp_path / "port") as board:
        output = {"serial": board.path, "protocol": "lcus", "changeover": "feed"}
        box = start(output)
        box.show({OutputSettings(**output).name: replace(panel(), selects_b=True)})
        wait_for(lambda: board.received.endswith(LCUS_ON[0]))
        monkeypatch.setattr(threads, "STALE_S", 0)
        wait_for(lambda: board.received.endswith(LCUS_OFF[0]))


def bars_other_programs(terminal):
    return any(fcntl.ioctl(terminal, TIOCGEXCL, bytes(4)))


def test_one_open_through_ten_alarms_a_reload_and_a_check(tmp_path, monkeypatch, start):
    port = record_modem_lines(monkeypatch)
    with FarEnd(tmp_path / "port") as reader:
        lines, dtr = ({"serial": reader.path, "protocol": name} for name in ("lines", "dtr"))
        box = start(lines, dtr)
        box.turn_until(lambda: port.dtr == [False, True])
        for _ in range(10):
            box.turn(alarm())
            box.turn()
        wait_for(lambda: len(port.dtr) == 22)

        box.reconfigure([OutputSettings(**dtr, types=["freeze"]), OutputSettings(**lines)])
        file = tmp_path / "box.yaml"
        file.write_text(
            f"name: rx\nstate_dir: state\ninputs: {{main: {{device: /dev/video0}}}}\n"
            f"outputs: [{dtr}]\n"
        )
        assert main(["check", "-c", str(file)]) == 0
        box.turn_until(lambda: b"RAISE main blocky" in reader.received, alarm(kind="blocky"))

        assert (port.opens, port.dtr, port.rts) == (1, [False, True] * 11, [False])
        assert termios.tcgetattr(reader.terminal)[2] & termios.HUPCL
        assert bars_other_programs(reader.terminal)
        box.close()
        assert not bars_other_programs(reader.terminal)
    assert port.dtr[-1] is False
    verbs = [line.split()[2] for line in reader.lines if "freeze" in line]
    assert verbs == ["RAISE", "CLEAR"] * 10


def test_a_replugged_board_is_reported_reopened_and_told_every_state(tmp_path, start, caplog):
    link = tmp_path / "port"
    with FarEnd(link) as board:
        box = start(*({"serial": board.path, "protocol": "lcus", "channel": n} for n in (1, 2)))
        box.turn_until(lambda: all(frame in board.received for frame in LCUS_ON))
    box.turn_until(lambda: len(box.problems) == 2)
    assert f"lcus channel 1 on {link}" in box.problems[0]
    with FarEnd(link) as board:
        box.turn_until(lambda: not box.problems and all(on in board.received for on in LCUS_ON))
        box.close()
    assert all(frame in board.received[-8:] for frame in LCUS_OFF)
    assert caplog.text.count("WARNING") == 2


def test_contacts_fall_when_the_box_stops_turning(tmp_path, monkeypatch, start):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    box = start({"gpio": 17})
    wait_for(lambda: levels == {(0, 17): [0]})
    box.turn_until(lambda: levels[0, 17] == [0, 1])
    monkeypatch.setattr(threads, "STALE_S", 0.2)
    wait_for(lambda: levels[0, 17] == [0, 1, 0])


def test_a_hung_device_delays_no_other_and_starves_the_watchdog(tmp_path, monkeypatch, start):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    freed = threading.Event()
    monkeypatch.setattr(LcusRelay, "set", lambda *_: freed.wait())
    box = start({"serial": str(tmp_path / "port"), "protocol": "lcus"}, {"gpio": 17})
    try:
        box.turn_until(lambda: levels == {(0, 17): [0, 1]})
        assert box.turning
        monkeypatch.setattr(threads, "STUCK_S", 1)
        time.sleep(1)
        assert not box.turning
    finally:
        freed.set()


def test_a_reload_releases_what_was_removed_and_leaves_the_rest(tmp_path, monkeypatch, start):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    box = start({"gpio": 17}, {"gpio": 22})
    box.turn_until(lambda: levels == {(0, 17): [0, 1], (0, 22): [0, 1]})
    box.reconfigure([OutputSettings(gpio=17), OutputSettings(gpio=23)])
    box.turn_until(lambda: levels == {(0, 17): [0, 1], (0, 22): [0, 1, 0], (0, 23): [0, 1]})


def test_fail_safe_uses_the_daemons_list_and_spares_dtr(tmp_path, monkeypatch, start):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    port = record_modem_lines(monkeypatch)
    start(
        {"serial": str(tmp_path / "board"), "protocol": "lcus", "channel": 2},
        {"serial": str(tmp_path / "contact"), "protocol": "dtr"},
    ).close()
    port.opens = 0
    with FarEnd(tmp_path / "board") as board, FarEnd(tmp_path / "contact"):
        assert main(["fail-safe", "-c", str(tmp_path / "deleted.yaml")]) == 0
    assert (board.received, port.opens) == (LCUS_OFF[1], 1)


def test_a_version_1_list_of_outputs_is_read(monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(Path(__file__).parents[1] / "fixtures/runtime-v1"))
    assert remembered_outputs() == [OutputSettings(gpio=17, active_low=True)]


def test_contact_inputs_are_read_beside_the_outputs_of_their_device(monkeypatch, tmp_path):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    lines, port = record_modem_lines(monkeypatch), str(tmp_path / "tty")
    gpis = [GpiSettings(gpio=5), GpiSettings(serial=port), GpiSettings(serial=port, line="dsr")]
    contact = [OutputSettings(serial=port, protocol="rts")]
    with FarEnd(tmp_path / "tty"), closing(threads.Outputs(contact, gpis)) as outputs:
        wait_for(lambda: outputs.contacts == {"GPIO 5": False, f"cts on {port}": False})
        levels[0, 5], lines.cts = [0], True
        wait_for(lambda: outputs.contacts == {"GPIO 5": True, f"cts on {port}": True})
        assert outputs.problems == (f"contact input dsr on {port}: the port has no DSR line",)
        assert lines.opens == 1
