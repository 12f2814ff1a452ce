"""Network addresses as people write them: `7241`, `host`, `host:7241` or `[::1]:7241`."""

import ipaddress
import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

LOOPBACK = "127.0.0.1"
_FORM = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]{1,253}))(?::(?P<port>\d{1,5}))?")


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int

    @property
    def ipv6(self) -> bool:
        return ":" in self.host

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.ipv6 else f"{self.host}:{self.port}"


def remote_address(value: object, default_port: int | None = None) -> Address:
    form = _FORM.fullmatch(str(value)) if isinstance(value, str | Address) else None
    port = form and (form["port"] or default_port)
    if not form or not port or not 1 <= int(port) <= 65535:
        raise ValueError("expected HOST:PORT with a port from 1 to 65535")
    return Address(form["v6"] or form["host"], int(port))


def listen_address(value: object) -> Address:
    """A bare port means loopback, so nothing faces the network unless it was asked for."""
    text = str(value)
    try:
        address = remote_address(f"{LOOPBACK}:{text}" if text.isdecimal() else text)
        host = LOOPBACK if address.host == "localhost" else address.host
        return Address(str(ipaddress.ip_address(host)), address.port)
    except ValueError:
        raise ValueError(
            "expected a port from 1 to 65535, or IP-ADDRESS:PORT such as 127.0.0.1:7241"
        ) from None


ListenAddress = Annotated[Address, PlainValidator(listen_address), PlainSerializer(str)]
