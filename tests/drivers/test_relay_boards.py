import struct
from contextlib import ExitStack, closing

import pytest

from tests.support.outputs import FarEnd, panel
from vidwatch_drivers.outputs import serial_port
from vidwatch_drivers.outputs.lcus import LcusRelay
from vidwatch_drivers.outputs.modbus import ModbusRelay, crc
from vidwatch_drivers.outputs.numato import NumatoRelay
from vidwatch_drivers.outputs.serial_port import SerialPort
from vidwatch_drivers.outputs.switch import Contact


@pytest.fixture
def plug(tmp_path, monkeypatch):
    with ExitStack() as stack:

        def plug(answer, patience_s=20):
            monkeypatch.setattr(serial_port, "REPLY_TIMEOUT_S", patience_s)
            board = FarEnd(tmp_path / "port", answer)
            return board, stack.enter_context(closing(SerialPort(board.path)))

        yield plug


def numato(stuck=False):
    relays = {}

    def answer(data):
        _, verb, channel = data.split()
        if verb == b"read":
            return data + b"\n\r" + relays.get(channel, b"off") + b"\n\r>"
        if not stuck:
            relays[channel] = verb
        return data + b"\n\r>"

    return answer


def test_lcus_frames(plug):
    board, port = plug(lambda data: b"")
    with board:
        for channel in (1, 2):
            for on in (True, False):
                LcusRelay(port, channel).set(on)
    assert board.received == bytes.fromhex("A00101A2 A00100A1 A00201A3 A00200A2")


def test_numato_counts_channels_in_letters_past_nine(plug):
    board, port = plug(numato())
    with board:
        NumatoRelay(port, 10).set(True)
        NumatoRelay(port, 31).set(False)
    assert board.received == b"relay on A\rrelay read A\rrelay off V\rrelay read V\r"


def test_numatos_echo_does_not_pass_for_an_answer(plug):
    board, port = plug(numato(stuck=True))
    with board, pytest.raises(OSError, match="did not go on"):
        NumatoRelay(port, 0).set(True)


def test_modbus_frames(plug):
    board, port = plug(lambda data: data)
    with board:
        ModbusRelay(port, 1, 0, None).set(True)
        ModbusRelay(port, 1, 0, None).set(False)
        ModbusRelay(port, 1, 0, 0.7).set(True)
    assert board.received == bytes.fromhex("01050000FF008C3A 010500000000CDCA 0105020000078DB0")


@pytest.mark.parametrize(
    ("reply", "cause"), [("", "no reply"), ("0185030291", "exception 3"), ("0185030292", "garbled")]
)
def test_modbus_failures_are_told_apart(plug, reply, cause):
    board, port = plug(lambda data: bytes.fromhex(reply), patience_s=1 if reply else 0.1)
    with board, pytest.raises(OSError, match=cause):
        ModbusRelay(port, 1, 0, None).set(True)


class Waveshare:
    """It notes each timed command, and ignores plain writes while a countdown runs."""

    def __init__(self, coil):
        self.coil, self.on, self.timers = coil, False, []

    def __call__(self, request):
        _, function, address, value = struct.unpack(">BBHH", request[:6])
        if function == 1:
            assert (address % 8, value) == (0, 8)
            others = 0xFF ^ (not self.on) << self.coil - address
            return (reply := bytes([1, 1, 1, others])) + crc(reply)
        if address == 0x200 + self.coil:
            self.timers.append(value)
            self.on = value > 1  # the shortest is over before anyone looks
        return request


def test_the_dead_man_is_fed_each_second_and_cut_short_by_an_alarm(plug):
    board, port = plug(relay := Waveshare(11))
    contact = Contact(ModbusRelay(port, 1, 11, 600))
    with board:
        contact.show(panel(proven=False), 0)
        for now_s in (1, 1.5, 2):
            contact.show(panel(), now_s)
        contact.show(panel(proven=False), 2.1)
        contact.show(panel(proven=False), 3.2)
    assert relay.timers == [6000, 6000, 1]


def test_a_dead_daemons_countdown_is_cut_short_by_its_successor(plug):
    board, port = plug(relay := Waveshare(0))
    with board:
        ModbusRelay(port, 1, 0, 600).set(True)
        ModbusRelay(port, 1, 0, 600).set(False)
    assert not relay.on
    assert bytes.fromhex("0101000000083DCC") in board.received
