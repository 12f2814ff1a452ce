"""The optional services: the status page, SNMP and MQTT. No call here waits for a network."""

import time

from vidwatch.alarms.active import AlarmChange
from vidwatch.config.address import Address
from vidwatch.config.fleet import MqttSettings, SnmpSettings
from vidwatch.daemon.services.http import HttpService
from vidwatch.daemon.services.mqtt import MqttService
from vidwatch.daemon.services.service import BoxView, FreshView, Service
from vidwatch.daemon.services.snmp import SnmpService

Settings = Address | SnmpSettings | MqttSettings
CLOSE_WITHIN_S = 1.5


class Services:
    def __init__(self, view: BoxView) -> None:
        self._view = FreshView(view)
        self._running: list[tuple[Settings, Service]] = []

    def configure(
        self, http: Address | None, snmp: SnmpSettings | None, mqtt: MqttSettings | None
    ) -> None:
        """Start, restart or stop each service. One whose settings are the same is left alone."""
        wanted = [settings for settings in (http, snmp, mqtt) if settings is not None]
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
        self.configure(None, None, None)
        deadline_s = time.monotonic() + CLOSE_WITHIN_S
        for service in services:
            service.join(max(0.0, deadline_s - time.monotonic()))


def start_services(
    http: Address | None, snmp: SnmpSettings | None, mqtt: MqttSettings | None, view: BoxView
) -> Services:
    services = Services(view)
    services.configure(http, snmp, mqtt)
    return services


def _make(settings: Settings, view: FreshView) -> Service:
    match settings:
        case Address():
            return HttpService(settings, view)
        case SnmpSettings():
            return SnmpService(settings, view)
        case MqttSettings():
            return MqttService(settings, view)
