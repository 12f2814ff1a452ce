"""State and events to an MQTT broker, with a last will that says when the box has gone."""

import json
import math
import re
import time
from collections import deque
from typing import TYPE_CHECKING

from vidwatch.alarms.active import AlarmChange
from vidwatch.config.fleet import MqttSettings
from vidwatch.daemon.services.service import MAX_WAITING_CHANGES, FreshView, Service
from vidwatch.errors import VidwatchError, reason
from vidwatch.report.status_json import change_json, status_json

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessageInfo

OFFLINE = "offline"
KEEPALIVE_S = 10  # a broker sends the will after one and a half times this
_TURN_S = 0.1
_GOODBYE_S = 1.0


class MqttService(Service):
    def __init__(self, settings: MqttSettings, view: FreshView) -> None:
        super().__init__("mqtt", view)
        self._settings = settings
        self._waiting: deque[AlarmChange] = deque(maxlen=MAX_WAITING_CHANGES)
        self._unconfirmed: AlarmChange | None = None  # sent again after a broken connection
        self._receipt: MQTTMessageInfo | None = None
        self._refusal: str | None = None

    def announce(self, change: AlarmChange) -> None:
        self._waiting.append(change)

    def _serve(self) -> None:
        box = self._view.status().name
        root = f"{self._settings.topic.rstrip('/')}/{re.sub(r'[/+#]', '_', box)}"
        broker = self._settings.broker
        client = self._client(root)
        self._receipt = self._refusal = None
        try:
            client.connect(broker.host, broker.port, KEEPALIVE_S)
            self._publish(client, box, root)
            self._say_goodbye(client, box, root)
        except OSError as error:
            self._report(f"no connection to {broker}: {reason(error)}")
        finally:
            if connection := client.socket():
                connection.close()

    def _client(self, root: str) -> "Client":
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
        from paho.mqtt.reasoncodes import ReasonCode

        def on_connect(
            _client: Client, _: object, __: object, code: ReasonCode, ___: object
        ) -> None:
            self._refusal = str(code) if code.is_failure else None

        settings = self._settings
        client = Client(CallbackAPIVersion.VERSION2, client_id=root, reconnect_on_failure=False)
        client.on_connect = on_connect
        client.will_set(f"{root}/state", OFFLINE, qos=1, retain=True)
        if settings.username is not None:
            password = settings.password.get_secret_value() if settings.password else None
            client.username_pw_set(settings.username, password)
        if settings.tls:
            try:
                client.tls_set(str(settings.ca_file) if settings.ca_file else None)
            except OSError as error:
                raise VidwatchError(f"cannot use {settings.ca_file}: {reason(error)}") from None
        return client

    def _publish(self, client: "Client", box: str, root: str) -> None:
        """Until the service is stopped or the box is renamed."""
        told, due_s = None, -math.inf
        while not self._stopping.is_set() and (status := self._view.status()).name == box:
            if client.is_connected():
                self._report(None)
                self._send_next_event(client, box, root)
                news = (status.state, [(a.subject, a.type, a.severity) for a in status.alarms])
                if news != told or time.monotonic() >= due_s:
                    told, due_s = news, time.monotonic() + self._settings.every_s
                    client.publish(f"{root}/state", str(status.state), retain=True)
                    # Not retained: the last figures of a dead box would look like good ones.
                    client.publish(f"{root}/status", json.dumps(status_json(status)))
            self._turn(client)

    def _send_next_event(self, client: "Client", box: str, root: str) -> None:
        """One at a time, each kept until the broker confirms it, so that they stay in order."""
        if self._receipt is not None:
            if not self._receipt.is_published():
                return
            self._receipt = self._unconfirmed = None
        if self._unconfirmed is None and self._waiting:
            self._unconfirmed = self._waiting.popleft()
        if self._unconfirmed is not None:
            event = json.dumps({"box": box, **change_json(self._unconfirmed)})
            self._receipt = client.publish(f"{root}/events", event, qos=1)

    def _say_goodbye(self, client: "Client", box: str, root: str) -> None:
        """Send the last events, then `offline`: a broker drops the will of a client that leaves."""
        if not client.is_connected():
            return
        deadline_s = time.monotonic() + _GOODBYE_S
        while (self._waiting or self._unconfirmed) and time.monotonic() < deadline_s:
            self._send_next_event(client, box, root)
            self._turn(client)
        receipt = client.publish(f"{root}/state", OFFLINE, qos=1, retain=True)
        while not receipt.is_published() and time.monotonic() < deadline_s:
            self._turn(client)
        if receipt.is_published():
            client.disconnect()

    def _turn(self, client: "Client") -> None:
        from paho.mqtt.client import error_string

        if failure := client.loop(_TURN_S):
            raise ConnectionError(self._refusal or error_string(failure).rstrip("."))
