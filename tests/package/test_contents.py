"""The lock and the wheel, against the tree that they are made from."""

import sysconfig
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("arch", ["amd64", "arm64"])
def test_the_lock_meets_every_requirement(arch):
    lines = (ROOT / f"image-build/lock/wheels-{arch}.txt").read_text().splitlines()
    locked = dict(line.split()[0].split("==") for line in lines if not line.startswith("#"))
    extras = PROJECT["optional-dependencies"]
    shipped = [text for extra in Requirement(*extras["all"]).extras for text in extras[extra]]
    for needed in map(Requirement, PROJECT["dependencies"] + shipped):
        version = locked.get(canonicalize_name(needed.name))
        assert version and version in needed.specifier, f"{needed} is not locked; run make lock"


@pytest.mark.installed
@pytest.mark.parametrize("package", ["firmware/vidwatch", "drivers/vidwatch_drivers"])
def test_the_wheel_holds_every_file_of_the_source(package):
    def files(folder):
        found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
        return {path.relative_to(folder) for path in found if path.is_file()}

    installed = Path(sysconfig.get_path("purelib"), Path(package).name)
    assert files(installed) == files(ROOT / package)
