"""What a maintainer needs to know of the board. None of it names the box, its site or a secret."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

KERNEL_HAS_DIED = 1 << 7  # among its taint flags


@dataclass(frozen=True, slots=True)
class BoardFacts:
    model: str | None
    machine: str
    kernel: str
    cores: int | None
    max_mhz: int | None
    memory_mb: int
    page_bytes: int
    bootloader: str | None  # the day that it was built
    dma_heaps: list[str]
    kernel_oops: bool


def read_facts(root: Path = Path("/")) -> BoardFacts:
    def read(name: str) -> bytes:
        try:
            return (root / name).read_bytes()
        except OSError:
            return b""

    model = read("proc/device-tree/model") or read("sys/class/dmi/id/product_name")
    built_s = int.from_bytes(read("proc/device-tree/chosen/bootloader/build-timestamp")[:4])
    max_khz = int(read("sys/devices/system/cpu/cpu0/cpufreq/cpuinfo_max_freq") or 0)
    page_bytes = os.sysconf("SC_PAGE_SIZE")
    return BoardFacts(
        model.decode(errors="replace").strip("\0\n") or None,
        os.uname().machine,
        os.uname().release,
        os.cpu_count(),
        max_khz // 1000 or None,
        os.sysconf("SC_PHYS_PAGES") * page_bytes >> 20,
        page_bytes,
        datetime.fromtimestamp(built_s, UTC).date().isoformat() if built_s else None,
        sorted(path.name for path in root.glob("dev/dma_heap/*")),
        bool(int(read("proc/sys/kernel/tainted") or 0) & KERNEL_HAS_DIED),
    )
