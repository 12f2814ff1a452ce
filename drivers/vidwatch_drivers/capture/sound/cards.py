"""Which sound card belongs to a video device. Their numbers change, so this asks sysfs."""

import contextlib
import os
from pathlib import Path

SYSFS = Path("/sys")
BRIDGE_CARD = "tc358743"  # as the overlay tc358743-audio names it


def card_of_bridge(sysfs: Path = SYSFS) -> str | None:
    return next((_pcm(name) for name in _cards(sysfs) if name == BRIDGE_CARD), None)


def card_of_node(node: Path, sysfs: Path = SYSFS) -> str | None:
    """It is another interface of the same USB device, or else the same PCI device."""
    own = _whole(sysfs / "class/video4linux" / node.resolve().name / "device")
    return next((_pcm(name) for name, device in _cards(sysfs).items() if device == own), None)


def is_forbidden(nodes: Path = Path("/dev/snd")) -> bool:
    """ALSA says that a card is not there if it may not ask for the card's name."""
    return any(not os.access(node, os.R_OK) for node in nodes.glob("controlC*"))


def _cards(sysfs: Path) -> dict[str, Path]:
    cards = {}
    for card in sorted(sysfs.glob("class/sound/card*")):
        with contextlib.suppress(OSError):  # it is being unplugged
            cards[(card / "id").read_text().strip()] = _whole(card / "device")
    return cards


def _whole(link: Path) -> Path:
    device = link.resolve()
    return device.parent if (device / "bInterfaceNumber").exists() else device


def _pcm(card: str) -> str:
    return f"hw:CARD={card}"
