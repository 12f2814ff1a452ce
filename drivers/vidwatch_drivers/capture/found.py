"""A device that is plugged in."""

import json
import re
from dataclasses import dataclass

UNTOLD = "unknown: this device does not tell"
PLAIN = re.compile("[A-Za-z0-9/._-]+")


@dataclass(frozen=True, slots=True)
class Found:
    name: str
    settings: dict[str, str | int]  # of an input that would use it; none if it cannot be used
    signal: str = UNTOLD  # "ok", or what is wrong
    node: str | None = None
    mode: str | None = None  # as detected, or else the size that the device is set to
    pixel_formats: tuple[str, ...] = ()
    rates: tuple[float, ...] = ()  # that can be asked for at this size
    connectors: tuple[str, ...] = ()
    sound: str | None = None  # the ALSA device that belongs to it

    @property
    def yaml(self) -> str:
        return as_yaml(self.settings)


def as_yaml(settings: dict[str, str | int]) -> str:
    def text(value: str | int) -> str:
        return value if isinstance(value, str) and PLAIN.fullmatch(value) else json.dumps(value)

    return "{" + ", ".join(f"{key}: {text(value)}" for key, value in settings.items()) + "}"
