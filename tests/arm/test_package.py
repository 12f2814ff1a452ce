"""`make test-arm`: the arm64 package as it is shipped, on Debian 12's libraries."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.support.clips import panning, write_mp4

pytestmark = pytest.mark.arm

BUILD = Path(__file__).parents[2] / "build"
STAGE = BUILD / "package/arm64/stage"
PI_5_PAGE = 16384
# Each needs a native library that no command below loads.
OPTIONAL_PARTS = ("gpiod", "systemd.journal", "cryptography.hazmat.primitives.ciphers", "ssl")


def python(*arguments):
    emulator = ("qemu-aarch64", "-cpu", "cortex-a72", "-L", BUILD / "arm/system")
    command = [*emulator, STAGE / "opt/vidwatch/bin/python3", "-I", "-B", *arguments]
    return subprocess.check_output(command, text=True)


def test_the_commissioning_commands_run(tmp_path):
    file = tmp_path / "box.yaml"
    file.write_text("name: pi\nstate_dir: state\ninputs: {program: {pattern: 64x48p25}}\n")
    assert "is valid" in python("-m", "vidwatch", "check", "-c", file)
    assert len(python("-m", "vidwatch", "keygen", "-c", file).strip()) == 40
    assert "64x48" in python("-m", "vidwatch", "still", "-c", file, "-o", tmp_path / "in.png")


def test_it_finds_a_freeze_in_an_mp4(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    lumas = panning(75)
    lumas[25:50] = [lumas[24]] * 25
    clip = write_mp4(tmp_path / "clip.mp4", lumas)
    result = json.loads(python("-m", "vidwatch", "analyze", clip, "--json"))
    assert result["frames"] == 75
    spans = [(each["type"], each["first_frame"], each["last_frame"]) for each in result["events"]]
    assert spans == [("freeze", 25, 49)]


def test_the_optional_parts_load():
    python("-c", f"import {', '.join(OPTIONAL_PARTS)}")


def test_every_library_fits_the_pi_5s_larger_pages():
    libraries = [path for path in STAGE.rglob("*.so*") if not path.is_symlink()]
    headers = subprocess.run(["objdump", "-p", *libraries], capture_output=True, text=True).stdout
    segments = [words for words in map(str.split, headers.splitlines()) if words[:1] == ["LOAD"]]
    assert len(segments) > len(libraries)
    shifts = {int(address, 16) - int(offset, 16) for _, _, offset, _, address, *_ in segments}
    assert [shift for shift in shifts if shift % PI_5_PAGE] == []
