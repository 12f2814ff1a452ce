"""The reference has every key, command, fault type and output once, and nothing that is gone."""

import argparse
import dataclasses
import importlib
import re
from typing import get_args, get_origin

import pytest
from ruamel.yaml import YAML

from tests.support.manual import PAGES, blocks, page
from tests.support.shared import REPOSITORY
from vidwatch import status
from vidwatch.cli.main import COMMANDS
from vidwatch.config.alarms import AlarmSettings, Hours, Rule
from vidwatch.config.box import BoxSettings
from vidwatch.config.detectors import Area
from vidwatch.config.outputs import OutputSettings
from vidwatch.config.section import Section
from vidwatch.events import Alarm, EventType, State
from vidwatch.report import metrics
from vidwatch.report.hardware import Hardware
from vidwatch.report.records import EVENT_FIELDS

LINKS_ALARMS = "links.NAME.alarms"
ORIGINS = {f"alarms.TYPE.{origin}" for origin in ("link", "source", "unknown")}


def names_in(text):
    return re.findall(r"`([^`\n]+)`", text)


def tables(text):
    """Each as its rows of cells, beginning with its heading."""
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        heading, _, *rows = (line.split("|")[1:-1] for line in table.splitlines())
        yield [[cell.strip() for cell in row] for row in (heading, *rows)]


def rows_under(text, heading):
    return [row for first, *rows in tables(text) if first[0].startswith(heading) for row in rows]


def section_in(kind):
    """The section that a key's value is or holds, and whether it holds them by name."""
    if isinstance(kind, type) and issubclass(kind, Section):
        return kind, False
    for section, is_named in map(section_in, get_args(kind)):
        if section:
            return section, is_named or get_origin(kind) is dict
    return None, False


def keys_of(section, prefix=""):
    """With their defaults. A section that is like another has one row for all its keys."""
    for name, field in section.model_fields.items():
        inner, is_named = section_in(field.annotation)
        is_type = inner and issubclass(inner, Rule) and section is AlarmSettings
        key = prefix + ("TYPE" if is_type else field.alias or name)
        if inner in (None, Area, Hours) or key in {LINKS_ALARMS, *ORIGINS}:
            yield key, field.default
        else:
            yield from keys_of(inner, key + (".NAME." if is_named else "."))


def documented_keys():
    for heading, *rows in tables(page("reference/configuration")):
        prefix = "".join(f"{name}." for name in names_in(heading[0]))
        for names, defaults, _ in rows:
            keys, defaults = names_in(names), re.split(r", (?![^\[]*\])", defaults)
            defaults = defaults if len(defaults) == len(keys) else [""] * len(keys)
            yield from zip((prefix + key for key in keys), defaults, strict=True)


def test_every_key_has_one_row():
    assert sorted(key for key, _ in documented_keys()) == sorted(dict(keys_of(BoxSettings)))


def test_the_defaults_are_the_real_ones():
    real, yaml = dict(keys_of(BoxSettings)), YAML(typ="safe")
    for key, shown in documented_keys():
        if re.fullmatch("`[^`]+`", shown):
            value = yaml.load(shown.strip("`"))
            value = tuple(value) if isinstance(value, list) else value
            assert real[key] == value or str(real[key]) == value, key
        else:
            assert not isinstance(real[key], int | float), f"{key} has a default to show"


@pytest.mark.parametrize("name", ["configuration", "outputs", "monitoring"])
def test_the_examples_are_valid(name):
    for example in blocks(page(f"reference/{name}"), "yaml"):
        BoxSettings(name="mast", **YAML(typ="safe").load(example))


def test_every_command_has_one_row_with_all_its_options():
    rows = [names_in(row[0])[0] for row in rows_under(page("reference/commands"), "Command")]
    assert sorted(row.split()[0] for row in rows) == sorted(COMMANDS)
    for row in rows:
        parser = argparse.ArgumentParser(add_help=False)
        module = row.split()[0].replace("-", "_")
        importlib.import_module(f"vidwatch.cli.{module}").configure(parser)
        options = {each.option_strings[0] for each in parser._actions if each.option_strings}
        assert set(re.findall(r"(?<!\w)--?[a-z][a-z-]*", row)) == options, row
        assert all(each.help for each in parser._actions), row


def test_every_type_of_fault_has_a_rule_and_one_row():
    rows = [(names_in(row[0])[0], row[1]) for row in rows_under(page("reference/alarms"), "Type")]
    assert sorted(rows) == sorted((each, each.words) for each in EventType)
    assert set(EventType) <= AlarmSettings.model_fields.keys()


def test_every_kind_of_output_is_described():
    protocols = get_args(OutputSettings.model_fields["protocol"].annotation)
    words = re.findall(r"\w+", page("reference/outputs").lower())
    assert {*protocols, "gpio", "led", "changeover"} <= set(words)


def test_every_field_of_the_status_and_of_an_event_is_described():
    records = [each for name, each in vars(status).items() if name.endswith("Status")]
    fields = {
        field.name
        for record in (*records, status.Calibration, Alarm)
        for field in dataclasses.fields(record)
    }
    described = names_in(page("reference/status") + page("reference/streams"))
    assert {*fields, *State} - set(described) == set()
    rows = rows_under(page("reference/history"), "Field")
    assert sorted(name for row in rows for name in names_in(row[0])) == sorted(EVENT_FIELDS)


def test_every_metric_is_listed():
    rows = rows_under(page("reference/monitoring"), "Names")
    listed = {name for row in rows for name in names_in(row[0])}
    counts = {f"stream_{name}_total" for name in ("packets", *names_in(page("reference/streams")))}
    sound, compared = status.SoundStatus(levels_dbfs={"left": -20}), status.SoundLinkStatus()
    box = status.BoxStatus(
        "mast",
        State.OK,
        inputs={"feed": status.InputStatus(stream=status.StreamStatus(), audio=sound)},
        peers={"studio": status.PeerStatus()},
        links={"main": status.LinkStatus(audio=compared)},
        pairs={"both": status.PairStatus(audio=compared)},
    )
    text = metrics.metrics_text(box, Hardware()).decode()
    served = set(re.findall(r"^# TYPE vidwatch_(\w+)", text, re.MULTILINE))
    assert served - counts == listed - {"stream_NAME_total"}


def anchors_of(path):
    headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere_and_the_index_has_every_page():
    broken, indexed = [], set()
    for path in PAGES:
        for link in re.findall(r'(?:\]\(|src=")([^):"]+)[)"]', path.read_text()):
            file, _, anchor = link.partition("#")
            target = (path.parent / file).resolve() if file else path
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{path.name}: {link}")
            if path == REPOSITORY / "docs/README.md":
                indexed.add(target)
    assert broken == []
    assert {path.name for path in set(PAGES) - indexed} == {"README.md"}


def test_the_pages_that_the_code_names_exist():
    for folder in "firmware", "drivers", "config", "systemd", "image-build":
        for path in (REPOSITORY / folder).rglob("*"):
            if path.suffix in (".py", ".sh", ".yaml", ".txt", ".service"):
                for name in re.findall(r"docs/[\w/-]+\.md", path.read_text()):
                    assert (REPOSITORY / name).exists(), path
