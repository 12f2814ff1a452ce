"""Real footage and reference values, which the project may not ship. Tests skip without them."""

import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("VIDWATCH_TEST_DATA", REPOSITORY.parent / "shared"))


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs {relative} from the test data; set VIDWATCH_TEST_DATA to its folder")
    return path
