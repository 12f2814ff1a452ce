"""Every release so far, each installed from git's history into `build/released/`."""

import io
import shutil
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Release:
    version: str
    commit: str
    limits: tuple[str, ...] = ()  # on libraries that its own pyproject.toml left unbounded

    @property
    def folder(self):
        return ROOT / "build/released" / self.version

    @property
    def source(self):
        return self.folder / "source"

    @property
    def python(self):
        return self.folder / "venv/bin/python"


RELEASES = [
    Release(
        "0.1.0", "0146b32fea724f9f2ea9e78f7e58890e73e8b8a4", ("av<19", "numba<0.69", "pysnmp<7.2")
    ),
]


def install(release):
    done, recipe = release.folder / "done", f"{release} {sys.version}"
    if done.exists() and done.read_text() == recipe:
        return
    archive = ["git", "-C", ROOT, "archive", "--format=zip", release.commit]
    tree = subprocess.run(archive, capture_output=True)
    if tree.returncode:
        cause = tree.stderr.decode().strip()
        pytest.fail(f"{release.version} needs git's whole history: {cause}", pytrace=False)
    shutil.rmtree(release.folder, ignore_errors=True)
    zipfile.ZipFile(io.BytesIO(tree.stdout)).extractall(release.source)
    subprocess.run([sys.executable, "-m", "venv", release.folder / "venv"], check=True)
    pip = [release.python, "-m", "pip", "install", "--quiet"]
    subprocess.run([*pip, f"{release.source}[all]", *release.limits], check=True)
    done.write_text(recipe)
