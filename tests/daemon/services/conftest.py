import pytest

from tests.support.fleet import StandInBox, free_port, listening, wait_for
from vidwatch.config.address import listen_address
from vidwatch.daemon.services import Services, service


@pytest.fixture
def box(tmp_path):
    return StandInBox(tmp_path)


@pytest.fixture
def services(box, monkeypatch):
    monkeypatch.setattr(service, "RETRY_S", 0.1)
    services = Services(box)
    yield services
    services.close()


@pytest.fixture
def http_port(services):
    port = free_port()
    services.configure(listen_address(port), None, None)
    wait_for(lambda: listening(port))
    return port
