"""The services inside real daemons."""

import socket

import pytest

from tests.support.boxes import Rig
from tests.support.fleet import fetch, free_port

SECRET = "never-to-be-seen"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_with_its_services_in_trouble_a_box_still_alarms_and_shows_no_secret(tmp_path):
    with (
        Rig(tmp_path) as rig,
        socket.create_server(("127.0.0.1", 0)) as silent_broker,
        socket.socket(type=socket.SOCK_DGRAM) as taken,
    ):
        taken.bind(("127.0.0.1", 0))
        taken.settimeout(90)
        udp_port, page = taken.getsockname()[1], free_port()
        studio = rig.studio(sent=0, received=5)
        _, rx = rig.pair(studio)
        line = rig.serial_line(rx)
        broker = f"127.0.0.1:{silent_broker.getsockname()[1]}"
        rx.settings |= {
            "http": page,
            "mqtt": {"broker": broker, "username": "rx", "password": SECRET},
            "snmp": {
                "listen": udp_port,
                "users": {"noc": {"auth_password": SECRET, "privacy_password": SECRET}},
                "traps": [{"to": f"127.0.0.1:{udp_port}", "community": SECRET}],
            },
        }
        rig.start()
        rx.wait_until(lambda status: status["links"]["main"]["locked"])
        studio.fault("received", "freeze")
        line.wait_for("RAISE main freeze link")
        while b"main" not in taken.recv(4096):  # the trap goes out although polling cannot
            pass
        rx.wait_until(lambda status: {text[:4] for text in status["problems"]} == {"mqtt", "snmp"})

        shown = [
            fetch(page, path)[2].decode()
            for path in ("/status.json", "/metrics", "/page/live.json")
        ]
        shown += [rx.command(*words).stdout for words in (["status"], ["check"])]
        assert rx.stop() == 0
        assert all("main" in text and SECRET not in text for text in [*shown, rx.log])
