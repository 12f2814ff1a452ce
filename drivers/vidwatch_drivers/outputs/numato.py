"""Numato's USB relay boards, which take ASCII commands and can be read back."""

from vidwatch_drivers.outputs.serial_port import SerialPort

CHANNEL_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
PROMPT = b">"


class NumatoRelay:
    def __init__(self, port: SerialPort, channel: int) -> None:
        self._port = port
        self._channel = CHANNEL_DIGITS[channel]

    def set(self, on: bool) -> None:
        wanted = "on" if on else "off"
        self._command(wanted)  # its echo is drained here, lest it pass for the answer
        answer = self._command("read")
        if wanted.encode() not in answer.replace(PROMPT, b" ").split():
            raise OSError(f"the relay did not go {wanted}" if answer else "the board is silent")

    def close(self) -> None:
        """The port is its owner's to close."""

    def _command(self, verb: str) -> bytes:
        return self._port.ask(f"relay {verb} {self._channel}\r".encode(), size=64, until=PROMPT)
