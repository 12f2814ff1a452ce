"""numba's cache after a power cut, on a full disk, and with nowhere to go."""

import os
import subprocess
import sys

import pytest

from vidwatch.daemon.kernels import choose_cache_folder

pytestmark = pytest.mark.timeout(400)

ROOM = """
from vidwatch.kernels.compile import kernel

@kernel
def double(x):
    return 2 * x

def warm_up():
    print(double(21))
"""
START = """
from vidwatch.daemon.kernels import compile_kernels
compile_kernels("vidwatch_room")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "vidwatch_room.py").write_text(ROOM)

    def start(before="", **environment):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | environment
        command = [sys.executable, "-c", before + START]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.stdout == "42\n", done.stderr
        return done.stderr.splitlines()

    return start


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 100])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_cache_file_costs_one_warning(start, tmp_path, suffix, size):
    assert start() == []
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, size)
    (warning,) = start()
    assert "damaged" in warning
    assert start() == []


@pytest.mark.slow
def test_with_no_writable_folder_it_runs_uncached_and_says_so(start, tmp_path):
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()  # a file is in the way even of root
    (warning,) = start(HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home"))
    assert "running uncached" in warning


@pytest.mark.slow
def test_on_a_full_disk_it_runs_uncached_and_says_so(start):
    (warning,) = start("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))")
    assert "running uncached" in warning


def test_each_release_has_its_own_folder(tmp_path, monkeypatch):
    (tmp_path / "kernels-0.0.1").mkdir()
    monkeypatch.setattr(os, "environ", {"CACHE_DIRECTORY": str(tmp_path)})
    choose_cache_folder()
    assert os.environ["NUMBA_CACHE_DIR"].startswith(f"{tmp_path}/kernels-")
    assert list(tmp_path.iterdir()) == []
