import contextlib
import io
import json
import select
import socket
import subprocess
import sys

import pytest
from PIL import Image

from tests.support.fleet import FROZEN, fetch, free_port, listening, wait_for
from vidwatch.config.address import listen_address
from vidwatch.daemon.services import http
from vidwatch.daemon.services import service as freshness


def test_status_and_metrics_follow_the_box(box, http_port):
    assert json.loads(fetch(http_port, "/status.json")[2])["state"] == "ok"
    box.now = FROZEN
    assert json.loads(fetch(http_port, "/status.json")[2])["alarms"][0]["type"] == "freeze"
    assert b'vidwatch_state{box="rx",state="alarm"} 1.0' in fetch(http_port, "/metrics")[2]


def test_a_hung_box_is_unknown_and_gives_no_old_figures(box, http_port, monkeypatch):
    box.hung = True
    assert b"link_psnr_decibels" in fetch(http_port, "/metrics")[2]
    monkeypatch.setattr(freshness, "STALE_S", 0.01)
    wait_for(lambda: b'state="unknown"} 1.0' in fetch(http_port, "/metrics")[2], within_s=5)
    assert b"link_psnr_decibels" not in fetch(http_port, "/metrics")[2]
    box.now = FROZEN
    status = json.loads(fetch(http_port, "/status.json")[2])
    assert (status["state"], status["problems"]) == ("alarm", [freshness.HUNG])


def test_the_page_may_load_only_from_the_box(http_port):
    status, headers, _ = fetch(http_port, "/")
    assert (status, headers.get_content_type()) == (200, "text/html")
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert fetch(http_port, "/", "HEAD")[::2] == (200, b"")


def test_a_thumbnail_is_the_inputs_picture(box, http_port):
    picture = Image.open(io.BytesIO(fetch(http_port, "/page/thumbnail.jpg?input=program")[2]))
    assert picture.getpixel((9, 9)) == pytest.approx((200, 30, 30), abs=4)
    assert fetch(http_port, "/page/thumbnail.jpg?input=other")[0] == 404
    box.picture = None
    assert fetch(http_port, "/page/thumbnail.jpg?input=program")[0] == 404


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_nothing_can_be_written(http_port, method):
    assert fetch(http_port, "/status.json", method)[0] == 405


@pytest.mark.parametrize("path", ["/nothing", "/page/", "/page/../metrics.py"])
def test_other_paths_are_not_found(http_port, path):
    assert fetch(http_port, path)[0] == 404


def test_a_port_in_use_is_a_problem_until_it_is_free(services, caplog):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        services.configure(listen_address(port), None, None)
        assert wait_for(lambda: services.problems) == (
            f"http: cannot listen on 127.0.0.1:{port}: Address already in use",
        )
    wait_for(lambda: not services.problems)
    assert fetch(port, "/status.json")[0] == 200
    assert caplog.text.count("cannot listen") == 1


def test_clients_past_the_limit_are_refused_at_once(http_port, monkeypatch):
    monkeypatch.setattr(http, "MAX_CLIENTS", 3)
    with contextlib.ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", http_port), timeout=30))
            for _ in range(4)
        ]
        refused = select.select(idle, [], [], 30)[0]
        assert refused[0].recv(100).startswith(b"HTTP/1.0 503")

    def served():
        with contextlib.suppress(OSError):
            return fetch(http_port, "/status.json")[0] == 200

    wait_for(served)


def test_a_client_that_trickles_is_cut_off(http_port, monkeypatch):
    monkeypatch.setattr(http, "CLIENT_LIMIT_S", 0.2)
    with socket.create_connection(("127.0.0.1", http_port)) as slow, pytest.raises(ConnectionError):
        wait_for(lambda: slow.sendall(b"G"))


def test_a_request_past_the_size_limit_is_refused(http_port):
    with socket.create_connection(("127.0.0.1", http_port), timeout=30) as client:
        client.sendall((b"GET / HTTP/1.0\r\nCookie: ").ljust(http.MAX_REQUEST_BYTES, b"x"))
        assert client.recv(100).startswith(b"HTTP/1.0 431")


def test_a_reload_moves_the_server(services, http_port):
    moved = free_port()
    services.configure(listen_address(moved), None, None)
    wait_for(lambda: listening(moved) and not listening(http_port))


def test_optional_libraries_are_loaded_only_when_configured():
    check = (
        "import sys, vidwatch.daemon.services;"
        "print(*{'paho', 'pysnmp', 'prometheus_client', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", check]).strip() == b""
