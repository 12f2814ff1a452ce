"""numba's cache after a power cut, on a full disk, and with nowhere to go."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.shared import REPOSITORY
from vidwatch.daemon.kernels import WARM_UPS, choose_cache_folder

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


def test_each_build_has_its_own_folder_and_the_one_used_last_is_kept(tmp_path, monkeypatch):
    for used_s, name in enumerate(["kernels-0.0.3", "kernels-0.0.1", "kernels-0.0.2"]):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (used_s, used_s))
    monkeypatch.setattr(os, "environ", {"CACHE_DIRECTORY": str(tmp_path)})
    choose_cache_folder()
    assert re.fullmatch(rf"{tmp_path}/kernels-[\w.]+-\d+", os.environ["NUMBA_CACHE_DIR"])
    assert [path.name for path in tmp_path.iterdir()] == ["kernels-0.0.2"]


def test_an_upgrade_compiles_all_that_a_box_would():
    source = "".join(path.read_text() for path in (REPOSITORY / "firmware").rglob("*.py"))
    assert set(re.findall(r'compile_kernels\("(.+?)"', source)) == set(WARM_UPS)
