"""The board's own health: temperature, throttling and supply. None means that it does not say."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

HARDWARE_EVERY_S = 5.0  # a reading may start a program, so it is kept this long
# `vcgencmd get_throttled` on a Pi: bit 0 is under-voltage; 1 to 3 are three ways of slowing down.
_UNDER_VOLTAGE = 0b0001
_SLOWED = 0b1110


@dataclass(frozen=True, slots=True)
class Hardware:
    temperature_c: float | None = None
    throttled: bool | None = None
    under_voltage: bool | None = None


def read_hardware(sys_class: Path = Path("/sys/class")) -> Hardware:
    millidegrees = _numbers(sys_class, "thermal/thermal_zone*", "type", ("cpu", "x86_pkg"), "temp")
    cooling = _numbers(sys_class, "thermal/cooling_device*", "type", ("cpufreq",), "cur_state")
    supply = _numbers(sys_class, "hwmon/hwmon*", "name", ("rpi_volt",), "in0_lcrit_alarm")
    # A Pi's firmware throttles behind the kernel's back, so only it can tell.
    if (flags := _pi_flags()) is not None:
        cooling.append(flags & _SLOWED)
        supply.append(flags & _UNDER_VOLTAGE)
    return Hardware(
        max(millidegrees) / 1000 if millidegrees else None,
        any(cooling) if cooling else None,
        any(supply) if supply else None,
    )


def _numbers(root: Path, pattern: str, label: str, kinds: tuple[str, ...], value: str) -> list[int]:
    """The `value` file of each device whose `label` file holds one of `kinds`."""
    numbers = []
    for device in root.glob(pattern):
        try:
            if any(kind in (device / label).read_text().lower() for kind in kinds):
                numbers.append(int((device / value).read_bytes()))
        except (OSError, ValueError, TypeError):
            continue  # a sensor that is powered down fails to read, or reads as nothing
    return numbers


def _pi_flags() -> int | None:
    program = shutil.which("vcgencmd")
    if program is None:
        return None
    try:
        answer = subprocess.run([program, "get_throttled"], capture_output=True, timeout=3)
        return int(answer.stdout.partition(b"throttled=")[2], 16)
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None
