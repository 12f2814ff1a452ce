import sys

import pytest

from tests.released.releases import RELEASES, install
from tests.support.installed import installed_for


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.version)
def release(request):
    install(request.param)
    return request.param


@pytest.fixture(scope="session")
def old(release):
    installation = installed_for(release.python)
    assert installation.says("--version") == f"vidwatch {release.version}\n"
    return installation


@pytest.fixture(scope="session")
def new():
    return installed_for(sys.executable)
