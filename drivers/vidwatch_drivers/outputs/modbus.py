"""Modbus RTU relay boards: "write single coil", and Waveshare's timed coil as a dead-man."""

import struct
import time

from vidwatch_drivers.outputs.serial_port import SerialPort

READ_COILS, WRITE_COIL = 0x01, 0x05
REFUSED = 0x80
COIL_ON = 0xFF00
TIMED_COILS = 0x0200
TIMER_STEP_S = 0.1
FRAME_GAP_BITS = 39  # 3.5 characters of silence end a frame


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class ModbusRelay:
    """With `dead_man_s`, each "on" lasts that long, so the board drops the coil if we stop."""

    def __init__(self, port: SerialPort, unit: int, coil: int, dead_man_s: float | None) -> None:
        self._port = port
        self._unit = unit
        self._coil = coil
        self._dead_man_s = dead_man_s

    def set(self, on: bool) -> None:
        if on and self._dead_man_s:
            self._count_down(self._dead_man_s)
            return
        self._write(self._coil, COIL_ON if on else 0)
        # Boards are reported to ignore plain writes during a countdown, so cut it short. Ask the
        # board: the countdown may be a dead daemon's, and a new one would pulse a released coil.
        if self._dead_man_s and self._is_on():
            self._count_down(TIMER_STEP_S)

    def close(self) -> None:
        """The port is its owner's to close."""

    def _count_down(self, seconds: float) -> None:
        self._write(TIMED_COILS + self._coil, round(seconds / TIMER_STEP_S))

    def _is_on(self) -> bool:
        """Eight coils at once, which is the form that Waveshare documents."""
        bit = self._coil % 8
        request = struct.pack(">BBHH", self._unit, READ_COILS, self._coil - bit, 8)
        return bool(self._exchange(request, request[:2] + bytes([1]), more=1)[0] >> bit & 1)

    def _write(self, address: int, value: int) -> None:
        request = struct.pack(">BBHH", self._unit, WRITE_COIL, address, value)
        self._exchange(request, request)

    def _exchange(self, request: bytes, start: bytes, more: int = 0) -> bytes:
        """The reply must be `start`, then `more` bytes, which are returned, and its CRC."""
        time.sleep(max(0.002, FRAME_GAP_BITS / self._port.baud))
        size = len(start) + more
        reply = self._port.ask(request + crc(request), size=size + 2)
        if reply.startswith(start) and reply[size:] == crc(reply[:size]):
            return reply[len(start) : size]
        if not reply:
            raise OSError("no reply; check the unit, the baud rate and the wiring")
        if reply[:2] == bytes([self._unit, request[1] | REFUSED]) and reply[3:] == crc(reply[:3]):
            raise OSError(f"the board refused the command, with Modbus exception {reply[2]}")
        raise OSError("a garbled reply; check the baud rate and the wiring")
