"""Modbus RTU relay boards: "write single coil", and Waveshare's timed coil as a dead-man."""

import struct
import time

from vidwatch_drivers.outputs.serial_port import SerialPort

WRITE_COIL = 0x05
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
        self._countdown_ends_s = 0.0

    def set(self, on: bool) -> None:
        if on and self._dead_man_s:
            self._count_down(self._dead_man_s)
            return
        if time.monotonic() + TIMER_STEP_S < self._countdown_ends_s:
            # Boards are reported to ignore plain writes during a countdown, so cut it short.
            self._count_down(TIMER_STEP_S)
        self._write(self._coil, COIL_ON if on else 0)

    def close(self) -> None:
        """The port is its owner's to close."""

    def _count_down(self, seconds: float) -> None:
        self._countdown_ends_s = time.monotonic() + seconds
        self._write(TIMED_COILS + self._coil, round(seconds / TIMER_STEP_S))

    def _write(self, address: int, value: int) -> None:
        request = struct.pack(">BBHH", self._unit, WRITE_COIL, address, value)
        request += crc(request)
        time.sleep(max(0.002, FRAME_GAP_BITS / self._port.baud))
        reply = self._port.ask(request, size=len(request))
        if reply == request:
            return
        if not reply:
            raise OSError("no reply; check the unit, the baud rate and the wiring")
        if reply[:2] == bytes([self._unit, WRITE_COIL | REFUSED]) and reply[3:] == crc(reply[:3]):
            raise OSError(f"the board refused the command, with Modbus exception {reply[2]}")
        raise OSError("a garbled reply; check the baud rate and the wiring")
