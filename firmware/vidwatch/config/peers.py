"""The `peers:` key: other boxes, where to find them and how to know them."""

import ipaddress
import string
from typing import Annotated

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator

from vidwatch.config.address import Address, remote_address
from vidwatch.config.section import Section

DEFAULT_PORT = 7240
KEY_LENGTH = 40
_Z85 = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"  # ZeroMQ RFC 32


def valid_key(text: str) -> str:
    key = text.strip()
    digits = [_Z85.find(letter) for letter in key]
    words = (sum(digits[at + 4 - n] * 85**n for n in range(5)) for at in range(0, KEY_LENGTH, 5))
    if len(key) == KEY_LENGTH and min(digits) >= 0 and max(words) < 2**32:
        return key
    raise ValueError(
        f"expected the {KEY_LENGTH} characters that `vidwatch keygen` prints on that box, in quotes"
    )


def peer_address(value: object) -> Address:
    address = remote_address(value, DEFAULT_PORT)
    if not address.host.isascii() or address.host.startswith(("-", "_", ".")):
        raise ValueError("expected HOST:PORT, such as 192.0.2.10:7240")
    if address.ipv6 or address.host.replace(".", "").isdecimal():
        try:
            ipaddress.ip_address(address.host)
        except ValueError:
            raise ValueError("expected HOST:PORT, such as 192.0.2.10:7240") from None
    return address


def is_loopback(address: Address) -> bool:
    try:
        return ipaddress.ip_address(address.host).is_loopback
    except ValueError:
        return address.host == "localhost"


class PeerSettings(Section):
    address: Annotated[Address, PlainValidator(peer_address), PlainSerializer(str)] | None = Field(
        None, description="HOST:PORT; leave it out for a peer that connects to this box"
    )
    key: Annotated[str, AfterValidator(valid_key)] | None = Field(
        None, description="the peer's public key, in quotes"
    )
