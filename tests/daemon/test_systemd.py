"""The notifications, and the promises that the unit and the image make. See also tests/kernel."""

import configparser
import logging
import socket
from pathlib import Path

from tests.support.outputs import alarm
from vidwatch.daemon import systemd

TOP = Path(__file__).parents[2]


def settings(path):
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read_string((TOP / path).read_text())
    return parser


def test_notifications_are_sparing_and_a_status_cannot_add_a_command(monkeypatch):
    sent = []
    monkeypatch.setattr(systemd, "_send_datagram", lambda _, message: sent.append(message))
    monkeypatch.setenv("NOTIFY_SOCKET", "unused")
    monkeypatch.setenv("WATCHDOG_USEC", "600000000")
    notifier = systemd.Notifier()
    notifier.ready()
    for _ in range(3):
        notifier.status("ok\nMAINPID=1")
        notifier.feed_watchdog()
    assert sent == ["READY=1", "STATUS=ok MAINPID=1", "WATCHDOG=1"]


def test_notifications_arrive_without_systemd_python(monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # the kernel picks a free abstract name
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + manager.getsockname()[1:].decode())
        systemd.Notifier().ready()
        assert manager.recv(100) == b"READY=1"


def test_an_alarm_is_logged_with_fields(caplog):
    systemd.log_alarm("raised", alarm(detail="100% still"))
    (record,) = caplog.records
    assert record.getMessage() == "alarm raised: main freeze, origin link (100% still)"
    assert (record.levelno, record.VIDWATCH_TYPE) == (logging.ERROR, "freeze")


def test_the_unit_never_gives_up():
    unit = settings("systemd/vidwatch.service")
    assert unit["Unit"]["StartLimitIntervalSec"] == "0"
    assert unit["Service"]["Restart"] == "always"


def test_the_hardware_watchdog_fits_the_pis_counter():
    manager = settings("image-build/root/etc/systemd/system.conf.d/watchdog.conf")["Manager"]
    assert 0 < int(manager["RuntimeWatchdogSec"]) <= 15


def test_the_pi_drops_its_relays_when_the_daemon_dies():
    for_all_models = (TOP / "image-build/boards/config.txt").read_text().partition("\n[")[0]
    assert "dtparam=strict_gpiod" in for_all_models.splitlines()
