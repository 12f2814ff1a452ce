"""What the CSI-2 lanes between a TC358743 and the board can carry, by the device tree.

A mode that needs more must never reach STREAMON: on a Pi 5 the refusal can oops the kernel, and
a Pi 4 whose overlay claims four lanes streams junk.
"""

import contextlib
import math
from dataclasses import dataclass

from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2.bridge import Bridge
from vidwatch_drivers.capture.v4l2.node import System
from vidwatch_drivers.capture.v4l2.receiver import Timings

SAFE_LANES = 2
USUAL_LINK_HZ = 486_000_000  # the overlay's default
BITS_A_PIXEL = 16  # UYVY
ENDPOINT = "of_node/port*/endpoint*"


@dataclass(frozen=True, slots=True)
class Lanes:
    count: int
    bits_a_second: int  # on each

    def refuse_excess(self, timings: Timings) -> None:
        """The driver's own sum: active pixels only, at a whole number of frames a second."""
        bits_a_second = timings.width * timings.height * round(timings.rate) * BITS_A_PIXEL
        if (needed := math.ceil(bits_a_second / self.bits_a_second)) > self.count:
            raise NoSignal(
                f"unsupported mode: {timings} needs more CSI-2 lanes than the bridge has "
                f"({needed} of {self.bits_a_second / 1e6:g} Mb/s, and it has {self.count}); "
                "set the source to a lower rate or size"
            )


def lanes_of(bridge: Bridge, system: System, stated: int | None = None) -> Lanes:
    """The fewest that either end has. `stated` counts only if the device tree says nothing."""

    def read(pattern: str) -> list[bytes]:
        values = []
        for path in system.find(pattern):
            with contextlib.suppress(OSError):
                values.append(system.read_bytes(path))
        return values

    own = f"/sys/bus/i2c/devices/{bridge.name.split()[-1]}"
    receiver = f"/sys/class/video4linux/{bridge.video.name}/device"
    lists = read(f"{own}/{ENDPOINT}/data-lanes") + read(f"{receiver}/{ENDPOINT}/data-lanes")
    counts = [len(cells) // 4 for cells in lists] or [stated or SAFE_LANES]
    # A Pi 4's receiver states what its connector has, but its driver goes by the overlay.
    counts += map(int.from_bytes, read(f"{receiver}/of_node/brcm,num-data-lanes"))
    frequencies = b"".join(read(f"{own}/{ENDPOINT}/link-frequencies"))
    # The bridge uses the first frequency, and sends a bit on both edges of that clock.
    return Lanes(min(counts), 2 * (int.from_bytes(frequencies[:8]) or USUAL_LINK_HZ))
