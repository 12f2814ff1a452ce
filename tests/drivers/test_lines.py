import termios
from contextlib import closing

import pytest
import serial

from tests.support.outputs import FarEnd, alarm, panel
from vidwatch_drivers.outputs import serial_port
from vidwatch_drivers.outputs.lines import Lines
from vidwatch_drivers.outputs.modem import ModemLine
from vidwatch_drivers.outputs.serial_port import SerialPort


@pytest.fixture
def link(tmp_path):
    return tmp_path / "port"


@pytest.fixture
def port(link, monkeypatch):
    monkeypatch.setattr(serial_port, "RETRY_S", 0)
    with closing(SerialPort(str(link))) as port:
        yield port


def test_the_lines_are_as_documented(link, port):
    lines = Lines(port)
    with FarEnd(link) as reader:
        for at_s, alarms in [(0, []), (3.12, [alarm()]), (5, [alarm()]), (9.48, [])]:
            lines.show(panel(*alarms, at_s=at_s), at_s)
        _, _, flags, _, speed, *_ = termios.tcgetattr(reader.terminal)
    assert reader.received == (
        b"2027-01-05T12:00:00.000Z rx ALIVE 0\r\n"
        b"2027-01-05T12:00:03.120Z rx RAISE main freeze link\r\n"
        b"2027-01-05T12:00:05.000Z rx ALIVE 1\r\n"
        b"2027-01-05T12:00:09.480Z rx CLEAR main freeze link\r\n"
    )
    assert speed == termios.B9600
    assert flags & (termios.CSIZE | termios.PARENB | termios.CSTOPB) == termios.CS8


def test_alive_neither_drifts_nor_bursts_after_a_pause(link, port):
    lines = Lines(port)
    with FarEnd(link) as reader:
        for at_s in [*(tick * 0.3 for tick in range(70)), 50, 50.1, 54.9, 55]:
            lines.show(panel(at_s=at_s), at_s)
    assert [int(line[17:19]) for line in reader.lines] == [0, 5, 10, 15, 20, 50, 55]


def test_a_box_that_is_not_watching_yet_gives_no_all_clear(link, port):
    lines = Lines(port)
    with FarEnd(link) as reader:
        lines.show(panel(proven=False), 0)
        lines.show(panel(alarm(), proven=False), 6)
        lines.show(panel(alarm()), 7)
    assert [line[28:] for line in reader.lines] == ["RAISE main freeze link", "ALIVE 1"]


def test_a_name_cannot_add_a_field_or_a_line(link, port):
    with FarEnd(link) as reader:
        Lines(port).show(panel(alarm("a b\r\nx"), box="Zürich+1"), 0)
    assert reader.lines[0].split()[1:] == [
        "Z%C3%BCrich+1",
        "RAISE",
        "a%20b%0D%0Ax",
        "freeze",
        "link",
    ]


def test_a_returning_reader_gets_what_changed_and_no_flicker(link, port):
    lines = Lines(port)
    ended, lasting, flicker, new = (alarm(name) for name in ["ended", "lasting", "flicker", "new"])
    with FarEnd(link):
        lines.show(panel(ended, lasting, at_s=1), 1)
    for at_s, alarms in [(10, [lasting, flicker]), (11, [lasting]), (12, [lasting, new])]:
        with pytest.raises(OSError):
            lines.show(panel(*alarms, at_s=at_s), at_s)
    with FarEnd(link) as reader:
        lines.show(panel(lasting, new, at_s=13), 13)
    assert [line[17:] for line in reader.lines] == [
        "10.000Z rx CLEAR ended freeze link",
        "01.000Z rx RAISE lasting freeze link",
        "12.000Z rx RAISE new freeze link",
        "13.000Z rx ALIVE 2",
    ]


def test_a_line_cut_by_a_timeout_does_not_spoil_the_next(link, port, monkeypatch):
    whole_write = serial.Serial.write

    def cut_write(self, data):
        whole_write(self, data[:9])
        raise serial.SerialTimeoutException("Write timeout")

    lines = Lines(port)
    with FarEnd(link) as reader:
        with monkeypatch.context() as patch, pytest.raises(OSError, match="timeout"):
            patch.setattr(serial.Serial, "write", cut_write)
            lines.show(panel(alarm()), 0)
        lines.show(panel(alarm()), 1)
    assert reader.lines[:2] == ["2027-01-0", "2027-01-05T12:00:00.000Z rx RAISE main freeze link"]


def test_a_port_without_modem_lines_says_so_and_stays_open(link, port):
    with FarEnd(link), pytest.raises(OSError, match="no DTR line"):
        ModemLine(port, "dtr").set(True)
    port.open()
    assert port.openings == 1


def test_a_missing_or_taken_port_is_named_as_such(link, port):
    with pytest.raises(OSError, match="no such port"):
        port.open()
    with (
        FarEnd(link),
        serial.Serial(str(link), exclusive=True),
        pytest.raises(OSError, match="another program"),
    ):
        port.open()
