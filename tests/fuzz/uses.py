"""All that a box does with its status, so that a bad value cannot wait further down the line."""

import json
from datetime import timedelta

from tests.support.cores import EPOCH
from vidwatch.config.monitoring import HistorySettings
from vidwatch.report import snmp_objects, terminal
from vidwatch.report.archive import Archive
from vidwatch.report.hardware import Hardware
from vidwatch.report.metrics import metrics_text
from vidwatch.report.status_json import change_json, status_json


def publish(status, changes=()):
    fields = json.loads(json.dumps(status_json(status), allow_nan=False))
    assert "\x1b" not in terminal.render(fields)
    metrics_text(status, Hardware())
    snmp_objects.objects(status, Hardware())
    for change in changes:
        json.dumps(change_json(change), allow_nan=False)


def record(state_dir, statuses, changes):
    """Returns the problems that storing them has caused."""
    archive = Archive(state_dir, HistorySettings())
    for second, status in enumerate(statuses):
        archive.measure(status, second, EPOCH + timedelta(seconds=second), {}, ())
    for change in changes:
        archive.tell(change, len(statuses))
    archive.write(len(statuses))
    archive.tidy(len(statuses))
    archive.close(len(statuses))
    return archive.problems
