"""Talking to systemd and its journal. Without systemd-python, only the log's fields are lost."""

import logging
import os
import socket
import sys
import time

from vidwatch.events import Alarm, Severity, utc_text
from vidwatch.text import printable

try:
    from systemd import journal
except ImportError:
    journal = None

# `journalctl MESSAGE_ID=...` picks out the alarms by this.
ALARM_MESSAGE_ID = "7c1f6e0b9a3d4c52b8e4d6a1f0935e27"
FEEDS_PER_TIMEOUT = 10

log = logging.getLogger(__name__)


class Notifier:
    """The service's side of Type=notify."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET")
        self._feed_every_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6 / FEEDS_PER_TIMEOUT
        self._feed_due_s = 0.0
        self._status = ""

    def ready(self) -> None:
        """Start-up, or a reload, is over."""
        self._send("READY=1")

    def reloading(self) -> None:
        """Follow with `ready`, whether or not the new file was accepted."""
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows. Sent only when it changes."""
        if text != self._status:
            self._status = text
            self._send("STATUS=" + " ".join(text.split()))  # a line break would start a command

    def feed_watchdog(self) -> None:
        """Call at every turn in which all the working loops are seen to be turning."""
        if self._feed_every_s and time.monotonic() >= self._feed_due_s:
            self._feed_due_s = time.monotonic() + self._feed_every_s
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if not self._address:
            return
        try:
            _send_datagram(self._address, message)
        except OSError as error:
            log.debug("systemd was not notified: %s", error)


class _OneLine(logging.Formatter):
    """No path, device or peer can start a line of the log. A traceback keeps its own."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def log_handler() -> logging.Handler:
    """The journal itself, with priorities and fields, if standard error leads there."""
    if journal is not None and _stderr_is_the_journal():
        handler: logging.Handler = journal.JournalHandler(SYSLOG_IDENTIFIER="vidwatch")
        handler.setFormatter(_OneLine("%(message)s"))
        return handler
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s"))
    return handler


def log_alarm(change: str, alarm: Alarm) -> None:
    """Log that an alarm was "raised", "escalated" or "cleared", with fields to filter by."""
    if change == "cleared":
        level = logging.INFO
    else:
        level = logging.ERROR if alarm.severity is Severity.ALARM else logging.WARNING
    fields = {
        "MESSAGE_ID": ALARM_MESSAGE_ID,
        "VIDWATCH_CHANGE": str(change),
        "VIDWATCH_SUBJECT": alarm.subject,
        "VIDWATCH_TYPE": alarm.type.value,
        "VIDWATCH_ORIGIN": alarm.origin.value,
        "VIDWATCH_SEVERITY": alarm.severity.value,
        "VIDWATCH_SINCE": utc_text(alarm.since),
    }
    text = f"{alarm.severity} {change}: {alarm.subject} {alarm.type}, origin {alarm.origin}"
    log.log(level, "%s", f"{text} ({alarm.detail})" if alarm.detail else text, extra=fields)


def _send_datagram(address: str, message: str) -> None:
    """sd_notify(3) without the library: a Type=notify unit that hears nothing never starts."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.settimeout(1)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def _stderr_is_the_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
