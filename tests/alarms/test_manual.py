"""The manual's examples are valid, and it names every key."""

import re
from pathlib import Path

from ruamel.yaml import YAML

from vidwatch.config.alarms import AlarmSettings, Expected, Rule
from vidwatch.config.monitoring import HistorySettings
from vidwatch.events import EventType
from vidwatch.report.records import EVENT_FIELDS

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "reference/history.md").read_text()


def test_the_examples_are_valid():
    examples = re.findall("```yaml\n(.*?)```", MANUAL, re.DOTALL)
    assert examples
    for example in examples:
        assert AlarmSettings(**YAML(typ="safe").load(example)["alarms"]) != AlarmSettings()


def test_every_type_of_fault_has_a_rule_and_a_row_in_the_list_of_alarms():
    rows = re.findall(r"^\| `(\w+)` \|", (DOCS / "reference/alarms.md").read_text(), re.MULTILINE)
    assert set(EventType) <= set(rows) & AlarmSettings.model_fields.keys()


def test_every_key_is_described():
    sections = (AlarmSettings, Expected, Rule, HistorySettings)
    keys = {field.alias or name for each in sections for name, field in each.model_fields.items()}
    assert {*keys, *EVENT_FIELDS} <= set(re.findall(r"`(?:TYPE\.)?(\w+)`", MANUAL))
