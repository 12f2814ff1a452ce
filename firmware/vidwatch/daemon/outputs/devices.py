"""From an output's settings to its driver."""

from collections.abc import Iterable, Sequence

from vidwatch.config.opt_out import GpiSettings
from vidwatch.config.outputs import MODEM_LINES, OutputSettings
from vidwatch.ports import Sink
from vidwatch_drivers.outputs.gpio import GpioInput, GpioLine
from vidwatch_drivers.outputs.lcus import LcusRelay
from vidwatch_drivers.outputs.led import LinuxLed
from vidwatch_drivers.outputs.lines import Lines
from vidwatch_drivers.outputs.modbus import ModbusRelay
from vidwatch_drivers.outputs.modem import ModemLine
from vidwatch_drivers.outputs.numato import NumatoRelay
from vidwatch_drivers.outputs.serial_port import SerialPort
from vidwatch_drivers.outputs.switch import ChangeoverContact, Contact, Lamp, Switch


def by_device(outputs: Iterable[OutputSettings]) -> dict[str, list[OutputSettings]]:
    """Group what must share a thread: each serial port, all GPIO lines, all LEDs."""
    groups: dict[str, list[OutputSettings]] = {}
    for output in outputs:
        groups.setdefault(output.serial or f"<{output.kind}>", []).append(output)
    return groups


class OutputDevice:
    """The sinks of one of those groups."""

    def __init__(self) -> None:
        self._port: SerialPort | None = None
        self._sinks: dict[str, Sink] = {}
        self._inputs: dict[str, GpioInput] = {}

    def configure(self, outputs: Sequence[OutputSettings]) -> list[Sink]:
        """Return a sink for each output. Those whose wiring is unchanged are not disturbed."""
        for wiring in self._sinks.keys() - {output.wiring for output in outputs}:
            self._sinks.pop(wiring).close()
        if outputs and outputs[0].serial:
            talkers = [output for output in outputs if output.kind not in MODEM_LINES]
            self._port = self._port or SerialPort(outputs[0].serial)
            self._port.configure(
                (talkers or outputs)[0].rate, has_contacts=len(talkers) < len(outputs)
            )
        for output in outputs:
            if output.wiring not in self._sinks:
                self._sinks[output.wiring] = self._make_sink(output)
        return [self._sinks[output.wiring] for output in outputs]

    def is_closed(self, gpi: GpiSettings) -> bool:
        """A contact input may share its port with outputs."""
        if gpi.gpio is not None:
            return self._inputs.setdefault(gpi.name, GpioInput(gpi.gpio, gpi.chip)).is_closed()
        self._port = self._port or SerialPort(str(gpi.serial))
        return self._port.is_asserted(gpi.line)

    def release_inputs(self) -> None:
        while self._inputs:
            self._inputs.popitem()[1].close()

    def close(self) -> None:
        self.configure([])
        self.release_inputs()
        if self._port is not None:
            self._port.close()

    def _make_sink(self, output: OutputSettings) -> Sink:
        if self._port is not None and output.role == "lines":
            return Lines(self._port)
        if output.role == "changeover":
            return ChangeoverContact(self._make_switch(output))
        return (Lamp if output.role == "led" else Contact)(self._make_switch(output))

    def _make_switch(self, output: OutputSettings) -> Switch:
        if output.gpio is not None:
            return GpioLine(output.gpio, output.chip, active_low=output.active_low)
        if output.led is not None:
            return LinuxLed(output.led, active_low=output.active_low)
        assert self._port is not None
        match output.kind:
            case "lcus":
                return LcusRelay(self._port, output.relay)
            case "numato":
                return NumatoRelay(self._port, output.relay)
            case "modbus":
                return ModbusRelay(self._port, output.unit, output.relay, output.dead_man_s)
            case line:
                return ModemLine(self._port, line)
