"""Posts each raise and clear to one address. Its URL is a secret, so it is known by its number."""

import base64
import json
import time
from collections import deque
from http import HTTPStatus
from http.client import HTTPException
from typing import NamedTuple
from urllib import request
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit

from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.alarms.panels import tied_alarms
from vidwatch.alarms.spans import key_of
from vidwatch.config.address import Address
from vidwatch.config.peers import is_loopback
from vidwatch.config.webhooks import WebhookSettings
from vidwatch.daemon.services.service import FreshView, Service
from vidwatch.errors import reason
from vidwatch.events import Origin, utc_text
from vidwatch.identity import release
from vidwatch.report.wording import length_text
from vidwatch.text import printable

MOST_WAITING = 100
TIMEOUT_S, LAST_TIMEOUT_S = 10.0, 1.0
FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 60.0
GIVE_UP_AFTER_S = 6 * 3600.0
TURN_S = 0.2
WORTH_RETRYING = HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS, *range(500, 600)
ORIGINS = {Origin.LINK: ", on the link", Origin.SOURCE: ", at the source", Origin.UNKNOWN: ""}


class Webhook(NamedTuple):
    number: int
    settings: WebhookSettings


class WebhookService(Service):
    def __init__(self, hook: Webhook, view: FreshView) -> None:
        super().__init__(f"webhook {hook.number}", view)
        self._settings = hook.settings
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=MOST_WAITING)
        status = view.status()
        self._told = {key_of(each) for each in tied_alarms(hook.settings, status.alarms, status)}

    def announce(self, change: AlarmChange) -> None:
        status, alarm, key = self._view.status(), change.alarm, key_of(change.alarm)
        if change.kind is ChangeKind.CLEARED or alarm.shelved:
            is_news = key in self._told
            self._told.discard(key)
        else:
            is_new = key not in self._told or change.kind is not ChangeKind.UPDATED
            if is_news := is_new and bool(tied_alarms(self._settings, [alarm], status)):
                self._told.add(key)
        if is_news:
            self._waiting.append(
                (time.monotonic(), json.dumps(message(status.name, change)).encode())
            )

    def _serve(self) -> None:
        """One at a time, so that they stay in order."""
        while self._waiting or not self._stopping.wait(TURN_S):
            if not self._waiting:
                continue
            (queued_s, body), wait_s = self._waiting.popleft(), FIRST_WAIT_S
            while not self._post(body) and time.monotonic() - queued_s < GIVE_UP_AFTER_S:
                if self._stopping.wait(wait_s):
                    return
                wait_s = min(2 * wait_s, LONGEST_WAIT_S)

    def _post(self, body: bytes) -> bool:
        """False if it should be tried again."""
        url = urlsplit(self._settings.url.get_secret_value())
        headers = {"Content-Type": "application/json", "User-Agent": f"vidwatch/{release()}"}
        if url.username is not None:
            login = unquote(f"{url.username}:{url.password or ''}").encode()
            headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        address = url._replace(netloc=url.netloc.rpartition("@")[2], fragment="").geturl()
        timeout_s = LAST_TIMEOUT_S if self._stopping.is_set() else TIMEOUT_S
        try:
            with _opener(url.hostname or "").open(
                request.Request(address, body, headers), None, timeout_s
            ):
                self._report(None)
                return True
        except HTTPError as error:
            error.close()
            self._report(f"the server answers with status {error.code}")
            return error.code not in WORTH_RETRYING
        except (HTTPException, ValueError):  # their words may quote the URL
            self._report("the server's answer is not HTTP")
        except OSError as error:
            cause = error.reason if isinstance(error, URLError) else error
            why = reason(cause) if isinstance(cause, Exception) else "no connection"
            self._report(why.replace(url.hostname or "", "its host"))
        return False


def message(box: str, change: AlarmChange) -> dict[str, object]:
    alarm, end = change.alarm, change.end
    is_clear = change.kind is ChangeKind.CLEARED or alarm.shelved
    what = f"{alarm.type.words.lower()} on {alarm.subject}{ORIGINS[alarm.origin]}"
    if not is_clear:
        detail = f" ({alarm.detail})" if alarm.detail else ""
        text = (
            f"{alarm.severity.upper()} at {box}: {what}, since {alarm.since:%H:%M:%S} UTC{detail}."
        )
    elif end:
        text = (
            f"Cleared at {box}: {what}, after {length_text((end - alarm.since).total_seconds())}."
        )
    else:
        text = f"{'Shelved' if alarm.shelved else 'Cleared'} at {box}: {what}."
    return {
        # Chat rooms take <...> as a command, and a detail may come from a stream or a peer.
        "text": printable(text).replace("<", "(").replace(">", ")"),
        "box": box,
        "change": "clear" if is_clear else "raise",
        **{name: getattr(alarm, name) for name in ("subject", "type", "origin", "severity")},
        "start": utc_text(alarm.since),
        "end": utc_text(end) if end else None,
    }


def _opener(host: str) -> request.OpenerDirector:
    """It follows no redirect, which could lead anywhere. It takes a proxy from the environment."""
    opener = request.OpenerDirector()
    proxy = request.ProxyHandler({} if is_loopback(Address(host, 0)) else None)
    errors = request.HTTPErrorProcessor(), request.HTTPDefaultErrorHandler()
    for handler in (proxy, request.HTTPHandler(), request.HTTPSHandler(), *errors):
        opener.add_handler(handler)
    return opener
