"""Rules of the source that the linters cannot hold."""

import ast
import re
from collections import Counter

from tests.support.shared import REPOSITORY

SOURCES = sorted((REPOSITORY / "firmware").rglob("*.py"))
SOURCES += sorted((REPOSITORY / "drivers").rglob("*.py"))
CLASSES = Counter(
    node.name
    for path in SOURCES
    for node in ast.parse(path.read_text()).body
    if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
)


def test_no_two_classes_share_a_name():
    assert [name for name, count in CLASSES.items() if count > 1] == []


def test_the_architecture_page_names_only_classes_and_files_that_exist():
    page = (REPOSITORY / "docs/developers/architecture.md").read_text()
    classes = set(re.findall(r"`([A-Z][a-z0-9]+[A-Za-z0-9]*)[`.]", page))
    files = set(re.findall(r"`([\w/]+\.py)`", page))
    assert len(classes) > 15 and len(files) > 5
    assert classes - CLASSES.keys() == set()
    assert {name for name in files if not any(path.match(name) for path in SOURCES)} == set()
