"""`make test-arm`: the package's arm64 Python, under user-mode QEMU, against this machine."""

import itertools
import os
import pickle
import re
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.arm.extract import features
from vidwatch.frame import Scan, VideoFormat
from vidwatch.tools.bench import as_uyvy
from vidwatch_drivers.capture.pattern import programme

pytestmark = pytest.mark.arm

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build/arm"
PYTHON = ROOT / "build/package/arm64/runtime/bin/python3"
FORMATS = (
    VideoFormat(720, 576, Fraction(7), scan=Scan.TOP_FIRST),
    VideoFormat(426, 240, Fraction(7)),
    VideoFormat(426, 240, Fraction(7), depth=10),
)
# What each kernel's inner loop must do on whole 128-bit registers.
NEON = {
    "sum_cells": r"(ld2|uzp1)\s.*\.16b",
    "_sum_band": r"uadalp\s.*\.8h",
    "sum_motion": r"uadalp\s.*\.8h",
    "sum_change": r"uadalp\s.*\.8h",
    "scatter": r"mla\s.*\.8h",
    "add_lumas": r"uaddw2\s.*\.16b",
    "_sum_strips": r"uaddw2\s.*\.16b",
    "_go_down": r"uadalp\s.*\.8h",
    "_filter": r"fsqrt\s.*\.4s",
    "resample": r"smull2\s.*\.8h",
}
BYTE_BY_BYTE = r"mov\s+v\d+\.b\[\d+\], v\d+\.b\["


@pytest.fixture(scope="module")
def clips():
    def pictures(format):
        eight_bits = VideoFormat(format.width, format.height, format.rate, scan=format.scan)
        for frame in itertools.islice(as_uyvy(programme(eight_bits)), 15):
            packed = frame.luma.base.copy()
            yield packed if format.depth == 8 else packed * np.uint16(4) + packed % 4

    return [(format, list(pictures(format))) for format in FORMATS]


@pytest.fixture(scope="module", params=["cortex-a72", "cortex-a76"])
def on_arm(request, clips, tmp_path_factory):
    """The assembly is left in build/arm/, to be read."""
    cpu, folder = request.param, tmp_path_factory.mktemp("arm")
    (folder / "clips").write_bytes(pickle.dumps(clips))
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": f"{ROOT}:{ROOT / 'firmware'}:{ROOT / 'drivers'}",
        "PYTHONDONTWRITEBYTECODE": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "NUMBA_CACHE_DIR": str(folder),
        "NUMBA_CPU_NAME": cpu,
        "NUMBA_CPU_FEATURES": "",
    }
    emulator = ("qemu-aarch64", "-cpu", cpu, "-L", WORK / "system")
    script = ("-m", "tests.arm.extract", folder / "clips", folder / "results")
    subprocess.run([*emulator, PYTHON, *script], env=environment, check=True)
    results = pickle.loads((folder / "results").read_bytes())
    assert results["machine"] == "aarch64"
    for name, text in results["assembly"].items():
        (WORK / f"{cpu}-{name.strip('_')}.s").write_text(text)
    return results


def test_the_hot_kernels_use_neon(on_arm):
    assembly = on_arm["assembly"]
    assert assembly.keys() == NEON.keys()
    assert [name for name, wanted in NEON.items() if not re.search(wanted, assembly[name])] == []
    assert [name for name, text in assembly.items() if re.search(BYTE_BY_BYTE, text)] == []


def test_a_sender_on_arm_sends_the_same_bytes(clips, on_arm):
    for clip, (packets, _) in zip(clips, on_arm["features"], strict=True):
        assert len(packets) > 15
        assert packets == features(*clip)[0]


def test_a_correcting_receiver_on_arm_finds_the_same_features(clips, on_arm):
    for clip, (_, theirs) in zip(clips, on_arm["features"], strict=True):
        ours = features(*clip)[1]
        assert sum(second is not None for *_, second in ours) == 2
        for (*exact, blockiness, second), found in zip(ours, theirs, strict=True):
            np.testing.assert_equal(list(found[:3]), exact)
            assert found[3] == pytest.approx(blockiness, abs=1e-3)  # it takes an FFT
            for name in ("si", "hv", "y", "cb", "cr") if second else ():
                assert getattr(found[4], name) == pytest.approx(getattr(second, name), rel=1e-6)
