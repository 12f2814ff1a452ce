"""The `snmp:` and `mqtt:` keys. `http:` is a plain `ListenAddress`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    StringConstraints,
    model_validator,
)

from vidwatch.config.address import Address, ListenAddress, remote_address
from vidwatch.config.section import Section

TRAP_PORT = 162
MQTT_PORT = 1883

TrapAddress = Annotated[
    Address, PlainValidator(lambda text: remote_address(text, TRAP_PORT)), PlainSerializer(str)
]
BrokerAddress = Annotated[
    Address, PlainValidator(lambda text: remote_address(text, MQTT_PORT)), PlainSerializer(str)
]
UserName = Annotated[str, StringConstraints(pattern=r"^[!-~]{1,32}$")]
Community = Annotated[SecretStr, Field(min_length=1, max_length=64)]
Passphrase = Annotated[SecretStr, Field(min_length=8, max_length=64)]  # RFC 3414, 11.2


class SnmpUser(Section):
    """An SNMPv3 user. Its messages are always both signed and encrypted."""

    auth_password: Passphrase = Field(description="8 to 64 characters, in quotes")
    privacy_password: Passphrase = Field(description="8 to 64 characters, in quotes")
    auth: Literal["sha", "sha256", "sha512"] = Field("sha256", description="sha, sha256 or sha512")


class TrapTarget(Section):
    to: TrapAddress = Field(description="HOST or HOST:PORT")
    community: Community | None = Field(None, description="the v2c community, in quotes")
    user: str | None = Field(None, description="the name of one of snmp.users, for v3")

    @model_validator(mode="after")
    def _has_one_version(self) -> Self:
        if (self.community is None) == (self.user is None):
            raise ValueError("expected either community (v2c) or user (v3)")
        return self


class SnmpSettings(Section):
    listen: ListenAddress | None = Field(None, description="ADDRESS:PORT, such as 0.0.0.0:1161")
    community: Community | None = Field(None, description="the v2c community, in quotes")
    users: dict[UserName, SnmpUser] = Field(
        default_factory=dict, max_length=8, description="up to 8 v3 users, by name"
    )
    traps: tuple[TrapTarget, ...] = Field((), max_length=8, description="a list of up to 8")
    engine_id: str | None = Field(
        None, pattern=r"^([0-9A-Fa-f]{2}){5,32}$", description="5 to 32 bytes in hex, in quotes"
    )

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.listen is None and not self.traps:
            raise ValueError("expected listen (for polling), traps, or both")
        if self.listen is not None and self.community is None and not self.users:
            raise ValueError("listen needs a community (v2c) or users (v3)")
        for trap in self.traps:
            if trap.user is not None and trap.user not in self.users:
                raise ValueError(f"the trap to {trap.to} names {trap.user}, who is not in users")
        return self


class MqttSettings(Section):
    broker: BrokerAddress = Field(description="HOST or HOST:PORT")
    topic: str = Field(
        "vidwatch",
        pattern=r"^[^#+$\x00-\x1f][^#+\x00-\x1f]{0,199}$",
        description="what topics begin with, without + or #",
    )
    username: str | None = Field(None, description="text")
    password: SecretStr | None = Field(None, description="text, in quotes")
    tls: bool = Field(False, description="true or false")
    ca_file: Path | None = Field(None, description="the path of a PEM file")
    every_s: float = Field(10, ge=1, le=3600, description="seconds, 1 to 3600")

    @model_validator(mode="after")
    def _parts_go_together(self) -> Self:
        if self.password is not None and self.username is None:
            raise ValueError("password needs a username")
        if self.ca_file is not None and not self.tls:
            raise ValueError("ca_file needs tls: true")
        return self
