"""Webhooks, against a real server on loopback."""

import base64
import json
import threading
from dataclasses import replace
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.fleet import FREEZE, SINCE, change, fetch, free_port, listening, wait_for
from vidwatch.config.address import listen_address
from vidwatch.config.webhooks import WebhookSettings
from vidwatch.daemon.services import MetricsOnly, webhook
from vidwatch.daemon.services.webhook import Webhook
from vidwatch.events import Severity

TOKEN = "a-secret-token"
WARNING = replace(FREEZE, severity=Severity.WARNING)
CLEAR = replace(change("cleared"), end=SINCE + timedelta(seconds=75))


class Room(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Poster)
        self.posts, self.heads, self.answers = [], [], []
        self.is_open = threading.Event()
        self.is_open.set()

    def hook(self, login="", **ties):
        return Webhook(
            1, WebhookSettings(url=f"http://{login}127.0.0.1:{self.server_port}/{TOKEN}", **ties)
        )


class Poster(BaseHTTPRequestHandler):
    def do_POST(self):
        room, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        room.heads.append((self.path, self.headers))
        room.is_open.wait()
        status = room.answers.pop(0) if room.answers else 204
        room.posts += [json.loads(body)] * (status == 204)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def do_GET(self):
        self.server.heads.append((self.path, self.headers))

    def log_message(self, *_):
        pass


@pytest.fixture
def room(monkeypatch):
    monkeypatch.setattr(webhook, "FIRST_WAIT_S", 0.02)
    monkeypatch.setattr(webhook, "TURN_S", 0.02)
    with Room() as room:
        threading.Thread(target=room.serve_forever, args=(0.02,), daemon=True).start()
        yield room
        room.is_open.set()
        room.shutdown()


def test_a_raise_and_its_clear_are_posted_and_warnings_are_not(services, room):
    services.configure(room.hook("me:p%40ss@"))
    other = replace(WARNING, subject="other")
    for each in (
        change("raised", other),
        change("cleared", other),
        change("raised", WARNING),
        change("escalated"),
        change("updated"),
        CLEAR,
    ):
        services.announce(each)
    wait_for(lambda: len(room.posts) == 2)
    said = {"box": "rx", "subject": "main", "type": "freeze", "origin": "link", "severity": "alarm"}
    said["start"] = "2027-01-05T12:00:03.120Z"
    raised = "ALARM at rx: frozen picture on main, on the link, since 12:00:03 UTC (whole picture)."
    cleared = "Cleared at rx: frozen picture on main, on the link, after 1 min 15 s."
    assert room.posts == [
        said | {"change": "raise", "end": None, "text": raised},
        said | {"change": "clear", "end": "2027-01-05T12:01:18.120Z", "text": cleared},
    ]
    path, headers = room.heads[0]
    assert (path, headers["Content-Type"]) == (f"/{TOKEN}", "application/json")
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:p@ss"


def test_it_is_tied_as_an_output_is_and_a_shelf_releases_it(services, room):
    services.configure(room.hook(subjects=["program"], severities=["warning"]))
    told = replace(WARNING, detail="<!channel>\nnow")
    for alarm in (replace(WARNING, subject="feed"), told):
        services.announce(change("raised", alarm))
    services.announce(change("updated", replace(told, shelved=True)))
    wait_for(lambda: len(room.posts) == 2)
    assert [(each["change"], each["subject"]) for each in room.posts] == [
        ("raise", "main"),
        ("clear", "main"),
    ]
    assert "(!channel)?now" in room.posts[0]["text"]


def test_a_failure_is_tried_again_in_order_but_a_refusal_or_a_redirect_is_not(
    services, room, caplog
):
    room.answers = [503, 429, 204, 204, 302]
    services.configure(room.hook())
    for each in (change("raised"), CLEAR, change("raised")):
        services.announce(each)
    wait_for(lambda: services.problems == ("webhook 1: the server answers with status 302",))
    services.announce(CLEAR)
    wait_for(lambda: len(room.posts) == 3 and not services.problems)
    assert [each["change"] for each in room.posts] == ["raise", "clear", "clear"]
    assert {path for path, _ in room.heads} == {f"/{TOKEN}"} and TOKEN not in caplog.text


def test_while_it_hangs_nobody_waits_and_only_the_newest_are_kept(services, room):
    room.is_open.clear()
    services.configure(room.hook())
    services.announce(change("raised"))
    wait_for(lambda: room.heads)
    for number in range(1000):
        services.announce(change("raised", replace(FREEZE, subject=f"link{number}")))
    room.is_open.set()
    wait_for(lambda: room.posts and room.posts[-1]["subject"] == "link999")
    assert len(room.posts) == 1 + webhook.MOST_WAITING


def test_a_dead_one_is_named_without_its_url(services):
    services.configure(Webhook(2, WebhookSettings(url=f"http://127.0.0.1:{free_port()}/{TOKEN}")))
    services.announce(change("raised"))
    assert wait_for(lambda: services.problems) == ("webhook 2: Connection refused",)


def test_metrics_alone_can_be_served_with_the_release_and_the_checksum(services, box):
    box.now = replace(box.now, version="1.2", config_checksum="abc")
    services.configure(MetricsOnly(listen_address(port := free_port())))
    wait_for(lambda: listening(port))
    assert (
        b'vidwatch_info{box="rx",config_checksum="abc",version="1.2"} 1'
        in fetch(port, "/metrics")[2]
    )
    for path in (
        "/",
        "/status.json",
        "/page/thumbnail.jpg?input=program",
        "/page/incidents/list.json",
    ):
        assert fetch(port, path)[0] == 404
