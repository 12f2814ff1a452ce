import email
import socket
import subprocess

import pytest

from tests.fleet import stack
from tests.support.fleet import free_port, listening, program, running, wait_for
from tests.support.shared import REPOSITORY


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.skipif(bool(stack.MISSING), reason=stack.MISSING or "")
def test_a_freeze_in_the_demo_reaches_the_pager_through_prometheus_and_alertmanager():
    alerts = []
    freeze = {
        "alertname": "VidwatchAlarm",
        "box": "mast",
        "subject": "main",
        "type": "freeze",
        "origin": "link",
    }

    def told(status):
        return any(a["status"] == status and a["labels"].items() >= freeze.items() for a in alerts)

    with stack.demo_with_centre(150, alerts.append, print) as demo:
        wait_for(lambda: told("resolved") or demo.poll() is not None, within_s=800)
    assert told("firing")
    assert told("resolved")


def read_mail(server):
    """Plays a mail server for one message."""
    with server.accept()[0] as client, client.makefile("rb") as lines:
        client.sendall(b"220 ready\r\n")
        while lines.readline().strip() != b"DATA":
            client.sendall(b"250 ok\r\n")
        client.sendall(b"354 go on\r\n")
        return email.message_from_bytes(b"".join(iter(lines.readline, b".\r\n")))


@pytest.mark.slow
@pytest.mark.skipif(bool(stack.MISSING), reason=stack.MISSING or "")
def test_the_example_for_alertmanager_mails_an_alarm(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        example = (REPOSITORY / "config/fleet/alertmanager.yml").read_text()
        # The stand-in has no TLS.
        ours = f"127.0.0.1:{server.getsockname()[1]}\n  smtp_require_tls: false"
        (file := tmp_path / "am.yml").write_text(example.replace("mail.example.net:587", ours))
        address = f"127.0.0.1:{(port := free_port())}"
        options = (
            "--cluster.listen-address=",
            f"--storage.path={tmp_path}",
            f"--web.listen-address={address}",
        )
        with running([stack.ALERTMANAGER, f"--config.file={file}", *options]):
            wait_for(lambda: listening(port))
            alert = "Trial", "severity=critical", "box=mast", "--annotation=summary=freeze on main"
            subprocess.run(
                [program("amtool"), "alert", "add", *alert, f"--alertmanager.url=http://{address}"],
                check=True,
            )
            mail = read_mail(server)
    assert (mail["To"], mail["Subject"]) == ("on-call@example.net", "FIRING: freeze on main")
