import pytest

from tests.fleet import stack
from tests.support.fleet import wait_for


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.skipif(bool(stack.MISSING), reason=stack.MISSING or "")
def test_a_freeze_in_the_demo_reaches_the_pager_through_prometheus_and_alertmanager():
    alerts = []
    freeze = {
        "alertname": "VidwatchAlarm",
        "box": "rx",
        "subject": "main",
        "type": "freeze",
        "origin": "link",
    }

    def told(status):
        return any(a["status"] == status and a["labels"].items() >= freeze.items() for a in alerts)

    with stack.demo_with_centre(150, alerts.append, print) as demo:
        wait_for(lambda: told("resolved") or demo.poll() is not None, within_s=800)
    assert told("firing")
    assert told("resolved")
