"""The alert rules and the dashboard in config/fleet."""

import json
import re
import subprocess

import pytest

from tests.support.fleet import FROZEN, program
from tests.support.shared import REPOSITORY
from vidwatch.report.hardware import Hardware
from vidwatch.report.metrics import metrics_text

FLEET = REPOSITORY / "config/fleet"


def promtool(*words):
    done = subprocess.run([program("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_pass_their_own_tests():
    promtool("test", "rules", FLEET / "alerts.test.yml")


def test_every_query_of_the_dashboard_is_valid(tmp_path):
    panels = json.loads((FLEET / "grafana-dashboard.json").read_text())["panels"]
    rules = [
        {
            "record": f"query{panel['id']}{target['refId']}",
            "expr": target["expr"].replace("$__rate_interval", "1m"),
        }
        for panel in panels
        for target in panel["targets"]
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


@pytest.mark.parametrize("file", ["alerts.yml", "grafana-dashboard.json"])
def test_only_metrics_that_a_box_gives_are_used(file):
    given = re.findall(
        r"^vidwatch_\w+", metrics_text(FROZEN, Hardware(50, False, False)).decode(), re.M
    )
    used = set(re.findall(r"vidwatch_\w+", (FLEET / file).read_text()))
    assert len(used) > 5
    assert used <= set(given)
