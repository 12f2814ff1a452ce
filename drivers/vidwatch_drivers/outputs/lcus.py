"""LCUS relay boards (a CH340 on USB). They answer nothing that can be relied on."""

import time

from vidwatch_drivers.outputs.serial_port import SerialPort

START = 0xA0
# Nothing acknowledges a command, so leave the board time to act before the next one.
PAUSE_S = 0.05


class LcusRelay:
    def __init__(self, port: SerialPort, channel: int) -> None:
        self._port = port
        self._channel = channel

    def set(self, on: bool) -> None:
        command = bytes([START, self._channel, on])
        self._port.write(command + bytes([sum(command) & 0xFF]))
        time.sleep(PAUSE_S)

    def close(self) -> None:
        """The port is its owner's to close."""
