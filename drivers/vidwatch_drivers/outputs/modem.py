"""DTR or RTS as a switch. Asserted is on, and the kernel drops both when the port closes."""

from vidwatch_drivers.outputs.serial_port import SerialPort


class ModemLine:
    def __init__(self, port: SerialPort, line: str) -> None:
        self._port = port
        self._line = line

    def set(self, on: bool) -> None:
        self._port.set_modem_line(self._line, on)

    def close(self) -> None:
        """The port is its owner's to close."""
