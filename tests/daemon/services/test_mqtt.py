"""Against a real Mosquitto, read with its own client."""

import contextlib
import getpass
import json
import socket
import subprocess
import sys

import pytest

from tests.support.fleet import FROZEN, change, free_port, listening, program, running, wait_for
from tests.support.shared import REPOSITORY
from vidwatch.config.fleet import MqttSettings

PASSWORD = "correct-horse"


class Broker:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.passwords = folder / "passwords"
        subprocess.run(
            [program("mosquitto_passwd"), "-c", "-b", self.passwords, "box", PASSWORD], check=True
        )

    def settings(self, **changes):
        login = {"username": "box", "password": PASSWORD}
        return MqttSettings(broker=f"127.0.0.1:{self.port}", **login | changes)

    @contextlib.contextmanager
    def up(self, more=""):
        file = self.folder / "mosquitto.conf"
        file.write_text(
            f"user {getpass.getuser()}\npassword_file {self.passwords}\n"
            f"listener {self.port} 127.0.0.1\n{more}"
        )
        with running([program("mosquitto"), "-c", file]):
            wait_for(lambda: listening(self.port))
            yield

    def read(self, topic, *options):
        """One session, so that the broker keeps messages from one call to the next."""
        command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(self.port), "-t", topic]
        command += ["-u", "box", "-P", PASSWORD, "-q", "1", "-W", "30", *options]
        return subprocess.check_output(command, text=True).splitlines()

    def state(self):
        return self.read("vidwatch/rx/state", "-C", "1")[0]


@pytest.fixture
def broker(tmp_path):
    return Broker(tmp_path)


def test_state_is_retained_and_ends_as_offline(box, services, broker):
    with broker.up():
        services.configure(None, None, broker.settings(every_s=1))
        assert broker.state() == "ok"
        box.now = FROZEN
        wait_for(lambda: broker.state() == "alarm")
        [status] = broker.read("vidwatch/rx/status", "-C", "1")
        assert json.loads(status)["links"]["main"]["psnr_db"] == 38.21
        services.close()
        wait_for(lambda: broker.state() == "offline")


def test_events_wait_for_the_broker_and_keep_their_order(services, broker):
    session = ("vidwatch/rx/events", "-c", "-i", "centre")
    keep = f"persistence true\npersistence_location {broker.folder}/\nautosave_interval 1\n"
    with broker.up(keep):
        broker.read(*session, "-E")
        saved = broker.folder / "mosquitto.db"
        wait_for(lambda: saved.exists() and b"vidwatch/rx/events" in saved.read_bytes())
    services.configure(None, None, broker.settings())
    assert "Connection refused" in wait_for(lambda: services.problems)[0]
    services.announce(change("raised"))
    services.announce(change("cleared"))
    with broker.up(keep):
        events = [json.loads(line) for line in broker.read(*session, "-C", "2")]
        assert services.problems == ()
    assert [(e["box"], e["change"], e["subject"], e["type"]) for e in events] == [
        ("rx", "raised", "main", "freeze"),
        ("rx", "cleared", "main", "freeze"),
    ]


def test_the_will_tells_of_a_killed_box(broker):
    script = (
        "import time; from tests.support.fleet import StandInBox;"
        "from vidwatch.daemon.services import MqttSettings, Services;"
        f"mqtt = MqttSettings(broker='127.0.0.1:{broker.port}',"
        f"username='box', password='{PASSWORD}');"
        "Services(StandInBox(None)).configure(mqtt); time.sleep(120)"
    )
    with broker.up():
        with running([sys.executable, "-c", script], cwd=REPOSITORY):
            assert broker.state() == "ok"
        wait_for(lambda: broker.state() == "offline")


def test_a_wrong_password_is_named_but_never_shown(services, broker, caplog):
    with broker.up():
        services.configure(None, None, broker.settings(password="wrong-secret"))
        [problem] = wait_for(lambda: services.problems)
    assert problem.endswith("Not authorized")
    assert "wrong-secret" not in problem + caplog.text


def test_tls_trusts_only_the_given_authority(services, broker, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=broker"
    subprocess.run(
        [
            program("openssl"),
            *make.split(),
            "-addext",
            "subjectAltName=IP:127.0.0.1",
            "-keyout",
            key,
            "-out",
            certificate,
        ],
        check=True,
    )
    secure = free_port()
    with broker.up(f"listener {secure} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"):
        wait_for(lambda: listening(secure))
        login = {"broker": f"127.0.0.1:{secure}", "username": "box", "password": PASSWORD}
        services.configure(None, None, MqttSettings(**login, tls=True))
        assert "certificate verify failed" in wait_for(lambda: services.problems)[0]
        services.configure(None, None, MqttSettings(**login, tls=True, ca_file=certificate))
        assert broker.state() == "ok"


def test_a_broker_that_never_answers_holds_nothing_up(services):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        services.configure(None, None, MqttSettings(broker=f"127.0.0.1:{silent.getsockname()[1]}"))
        with silent.accept()[0] as connection:
            for _ in range(5000):
                services.announce(change("raised"))
            services.close()
            connection.settimeout(30)
            assert b"vidwatch/rx/state" in connection.makefile("rb").read()  # and then it hung up
