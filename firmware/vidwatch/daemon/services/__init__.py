"""The optional services: the page, metrics, SNMP, MQTT and webhooks. No call here waits."""

import time
from typing import NamedTuple

from vidwatch.alarms.active import AlarmChange
from vidwatch.config.address import Address
from vidwatch.config.box import BoxSettings
from vidwatch.config.fleet import MqttSettings, SnmpSettings
from vidwatch.daemon.services.http import HttpService
from vidwatch.daemon.services.mqtt import MqttService
from vidwatch.daemon.services.routes import MetricsRoute, WebRoutes
from vidwatch.daemon.services.service import BoxView, FreshView, Service
from vidwatch.daemon.services.snmp import SnmpService
from vidwatch.daemon.services.webhook import Webhook, WebhookService


class MetricsOnly(NamedTuple):
    address: Address


Settings = Address | MetricsOnly | SnmpSettings | MqttSettings | Webhook
CLOSE_WITHIN_S = 1.5


class Services:
    def __init__(self, view: BoxView) -> None:
        self._view = FreshView(view)
        self._running: list[tuple[Settings, Service]] = []

    def configure(self, *services: Settings | None) -> None:
        """Start, restart or stop each service. One whose settings are the same is left alone."""
        wanted = [settings for settings in services if settings is not None]
        running = [entry for entry in self._running if entry[0] in wanted]
        retired = [service for settings, service in self._running if settings not in wanted]
        for service in retired:
            service.stop()
        for settings in wanted:
            if all(settings != kept for kept, _ in running):
                service = _make(settings, self._view)
                service.start(after=retired)
                running.append((settings, service))
        self._running = running

    def announce(self, change: AlarmChange) -> None:
        for _, service in self._running:
            service.announce(change)

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(problem for _, service in self._running for problem in service.problems)

    def close(self) -> None:
        """Give the services a moment to say goodbye. One that hangs is left behind."""
        services = [service for _, service in self._running]
        self.configure()
        deadline_s = time.monotonic() + CLOSE_WITHIN_S
        for service in services:
            service.join(max(0.0, deadline_s - time.monotonic()))


def services_in(box: BoxSettings) -> list[Settings | None]:
    metrics = MetricsOnly(box.metrics) if box.metrics else None
    hooks = (Webhook(number, each) for number, each in enumerate(box.webhooks, 1))
    return [box.http, metrics, box.snmp, box.mqtt, *hooks]


def _make(settings: Settings, view: FreshView) -> Service:
    match settings:
        case Address():
            return HttpService("http", settings, view, lambda: WebRoutes(view).get)
        case MetricsOnly(address):
            return HttpService("metrics", address, view, lambda: MetricsRoute(view).get)
        case Webhook():
            return WebhookService(settings, view)
        case SnmpSettings():
            return SnmpService(settings, view)
        case MqttSettings():
            return MqttService(settings, view)
