"""The `outputs:` list: where alarms go, and which alarms go there."""

from collections import Counter, defaultdict
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, model_validator

from vidwatch.config.section import Section
from vidwatch.events import EventType, Severity

MODEM_LINES = ("dtr", "rts")
# Each board's own numbering. Waveshare's timed coils start at address 0x200.
CHANNELS = {"lcus": range(1, 9), "numato": range(32), "modbus": range(0x10000)}
TIMED_COILS = range(0x100)

_TIES = {"subjects", "types", "severities"}
_SWITCHING = {"hold_s", "revert"}
_KEYS = {
    "lines": {"serial", "protocol", "baud"},
    "dtr": {"serial", "protocol"},
    "rts": {"serial", "protocol"},
    "lcus": {"serial", "protocol", "baud", "channel"},
    "numato": {"serial", "protocol", "baud", "channel"},
    "modbus": {"serial", "protocol", "baud", "channel", "unit", "dead_man_s"},
    "gpio": {"gpio", "chip", "use", "active_low"},
    "led": {"led", "active_low"},
}


class Ties(Section):
    """Which alarms go to an output or a webhook."""

    subjects: tuple[str, ...] | None = Field(
        None, min_length=1, description="a list of links, inputs, pairs or peers"
    )
    types: tuple[EventType, ...] | None = Field(
        None, min_length=1, description="a list of event types, such as [freeze, picture_loss]"
    )
    severities: tuple[Severity, ...] | None = Field(
        None, min_length=1, description="[alarm], [warning] or [warning, alarm]"
    )

    @property
    def tied_severities(self) -> tuple[Severity, ...]:
        return self.severities or (Severity.ALARM,)


class OutputSettings(Ties):
    """One serial protocol, GPIO line or LED."""

    serial: str | None = Field(
        None, pattern=r"^[^\x00]+$", description="a device path such as /dev/ttyUSB0"
    )
    protocol: Literal["lines", "dtr", "rts", "lcus", "numato", "modbus"] = Field(
        "lines", description="lines, dtr, rts, lcus, numato or modbus"
    )
    baud: StrictInt | None = Field(None, ge=300, le=4_000_000, description="a rate such as 9600")
    channel: StrictInt | None = Field(None, ge=0, description="the relay's number on its board")
    unit: StrictInt = Field(1, ge=1, le=247, description="a Modbus address, 1 to 247")
    dead_man_s: float | None = Field(None, ge=3, le=600, description="seconds, 3 to 600")

    gpio: StrictInt | None = Field(None, ge=0, le=1023, description="a line number such as 17")
    chip: str | None = Field(None, min_length=1, description="a chip's label, as gpiodetect shows")
    use: Literal["contact", "led"] = Field("contact", description="contact or led")

    led: str | None = Field(
        None, pattern=r"^[^\x00]+$", description="a name in /sys/class/leds, such as ACT"
    )
    active_low: StrictBool = Field(False, description="true or false")

    changeover: str | None = Field(None, min_length=1, description="the name of a pair")
    hold_s: float = Field(10, ge=0, le=86400, description="seconds, 0 to 86400")
    revert: StrictBool = Field(True, description="true, or false to stay on leg b until it fails")

    @model_validator(mode="after")
    def _keys_suit_the_device(self) -> Self:
        if [self.serial, self.gpio, self.led].count(None) != 2:
            raise ValueError("expected exactly one of serial, gpio and led")
        changed = self.model_dump(exclude_defaults=True).keys()
        kind, allowed = self.kind, _KEYS[self.kind] | _TIES
        if self.role == "changeover":
            kind, allowed = f"{kind} changeover", _KEYS[kind] | _SWITCHING | {"changeover"}
        elif self.changeover:
            raise ValueError("a changeover needs a contact: a GPIO line, dtr, rts or a relay board")
        if keys := sorted(changed & _SWITCHING - allowed):
            raise ValueError(f"only a changeover takes {' or '.join(keys)}; add `changeover: PAIR`")
        if strays := sorted(changed - allowed):
            raise ValueError(f"a {kind} output takes no {' or '.join(strays)}; leave it out")
        if self.kind in CHANNELS:
            channels = TIMED_COILS if self.dead_man_s else CHANNELS[self.kind]
            if self.relay not in channels:
                raise ValueError(f"expected a channel from {channels[0]} to {channels[-1]}")
        return self

    @property
    def kind(self) -> str:
        if self.serial is not None:
            return self.protocol
        return "led" if self.gpio is None else "gpio"

    @property
    def role(self) -> Literal["lines", "contact", "changeover", "led"]:
        if self.kind == "lines":
            return "lines"
        if "led" in (self.kind, self.use):
            return "led"
        return "changeover" if self.changeover else "contact"

    @property
    def tied_severities(self) -> tuple[Severity, ...]:
        return self.severities or (tuple(Severity) if self.role == "led" else (Severity.ALARM,))

    @property
    def relay(self) -> int:
        """The channel on a relay board; its first by default."""
        return CHANNELS[self.kind][0] if self.channel is None else self.channel

    @property
    def rate(self) -> int:
        return self.baud or (19200 if self.kind == "numato" else 9600)

    @property
    def name(self) -> str:
        """Names the piece of hardware, so no two outputs may share it."""
        if self.kind == "gpio":
            return f"GPIO {self.gpio}" + (f" of {self.chip}" if self.chip else "")
        if self.kind == "led":
            return f"LED {self.led}"
        unit = f" unit {self.unit}" if self.kind == "modbus" else ""
        channel = f" channel {self.relay}" if self.kind in CHANNELS else ""
        return f"{self.kind}{unit}{channel} on {self.serial}"

    @property
    def wiring(self) -> str:
        """Equal for two outputs that differ only in when they move."""
        return self.model_dump_json(exclude=_TIES | _SWITCHING | {"baud"})


def _fit_together(outputs: tuple[OutputSettings, ...]) -> tuple[OutputSettings, ...]:
    names = Counter(output.name for output in outputs)
    mistakes = [f"{name} is listed {count} times" for name, count in names.items() if count > 1]
    talkers = defaultdict(set)
    for output in outputs:
        if output.serial and output.kind not in MODEM_LINES:
            talkers[output.serial].add(f"{output.kind} at {output.rate} baud")
    for port, protocols in talkers.items():
        if len(protocols) > 1:
            mistakes.append(f"{port} cannot carry both {' and '.join(sorted(protocols))}")
    # fail-safe could not release such a relay: opening the port would raise its contacts.
    boards = {output.serial for output in outputs if output.kind in CHANNELS}
    mistakes += [
        f"{output.serial} cannot carry both a relay board and {output.kind}; use another port"
        for output in outputs
        if output.kind in MODEM_LINES and output.serial in boards
    ]
    rules = {(each.changeover, each.hold_s, each.revert) for each in outputs if each.changeover}
    mistakes += [
        f"the changeover outputs of {pair} move together; give them one hold_s and revert"
        for pair, count in sorted(Counter(pair for pair, _, _ in rules).items())
        if count > 1
    ]
    if mistakes:
        raise ValueError("; ".join(mistakes))
    return outputs


OutputList = Annotated[tuple[OutputSettings, ...], AfterValidator(_fit_together)]
