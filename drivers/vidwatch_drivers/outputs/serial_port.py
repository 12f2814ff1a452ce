"""A serial port that several outputs share, opened once and reopened after a failure."""

import contextlib
import errno
import fcntl
import os
import termios
import time
from collections.abc import Iterator

import serial

RETRY_S = 1.0
REPLY_TIMEOUT_S = 0.3
WRITE_TIMEOUT_S = 1.0
_CFLAG = 2

_CAUSES = {
    errno.EACCES: "permission denied; the user needs the group dialout",
    errno.EAGAIN: "another program is using the port",
    errno.ENOENT: "no such port; is it plugged in?",
}


class SerialPort:
    """Used from one thread. Every failure is an OSError that names its cause."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.openings = 0
        self.baud = 9600
        self._has_contacts = False
        self._serial: serial.Serial | None = None
        self._retry_s = 0.0
        self._failure = ""

    def configure(self, baud: int, *, has_contacts: bool) -> None:
        """Without contacts DTR and RTS stay raised, as terminals and USB boards expect."""
        self.baud, self._has_contacts = baud, has_contacts

    def open(self) -> None:
        with self._opened():
            pass

    def write(self, data: bytes) -> None:
        """Raises TimeoutError if the data may have gone out in part."""
        with self._opened() as port:
            port.write(data)

    def ask(self, request: bytes, *, size: int, until: bytes | None = None) -> bytes:
        """Send a request and return what came back in time, which may be nothing."""
        with self._opened() as port:
            port.reset_input_buffer()
            port.write(request)
            return port.read(size) if until is None else port.read_until(until, size)

    def set_modem_line(self, line: str, on: bool) -> None:
        with self._opened() as port:
            try:
                setattr(port, line, on)
                # Any other program's open would raise the line, whatever pyserial's lock says.
                fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
                return
            except OSError as error:
                if error.errno not in (errno.ENOTTY, errno.EINVAL):
                    raise
        # The port itself is sound, and stays open for whatever else it carries.
        raise OSError(f"the port has no {line.upper()} line")

    def is_asserted(self, line: str) -> bool:
        """Of an input: cts, dsr, dcd or ri."""
        with self._opened() as port:
            try:
                return bool(getattr(port, line.replace("dcd", "cd")))
            except OSError as error:
                if error.errno not in (errno.ENOTTY, errno.EINVAL):
                    raise
        raise OSError(f"the port has no {line.upper()} line")

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is not None:
            with contextlib.suppress(OSError):
                fcntl.ioctl(port.fileno(), termios.TIOCNXCL)
            with contextlib.suppress(OSError):
                port.close()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[serial.Serial]:
        if self._serial is None and time.monotonic() < self._retry_s:
            raise OSError(self._failure)
        try:
            port = self._serial or self._open()
            if port.baudrate != self.baud:
                port.baudrate = self.baud
            yield port
        except (OSError, termios.error, ValueError) as error:
            # A replugged adapter gets its old name back only if the dead descriptor is closed.
            self.close()
            self._retry_s = time.monotonic() + RETRY_S
            self._failure = _cause(error)
            timed_out = isinstance(error, serial.SerialTimeoutException)
            raise (TimeoutError if timed_out else OSError)(self._failure) from error

    def _open(self) -> serial.Serial:
        port = serial.Serial(
            baudrate=self.baud,
            timeout=REPLY_TIMEOUT_S,
            write_timeout=WRITE_TIMEOUT_S,
            exclusive=True,
        )
        port.port = self.path
        port.dtr = port.rts = not self._has_contacts
        port.open()
        self._serial = port
        # With HUPCL the kernel itself drops DTR and RTS when this process dies.
        attributes = termios.tcgetattr(port.fileno())
        attributes[_CFLAG] |= termios.HUPCL
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
        self.openings += 1
        return port


def _cause(error: Exception) -> str:
    number = error.args[0] if error.args else None
    if isinstance(number, int):
        return _CAUSES.get(number) or os.strerror(number)
    return str(error)
