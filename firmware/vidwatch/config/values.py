"""Reads each scalar as the type that its key expects.

So `on` is true for a switch and a name elsewhere, `0123` stays a password, `22:30` stays a time,
and `true` is never the number 1.
"""

import re
from pathlib import Path
from types import NoneType

from pydantic import BaseModel

from vidwatch.config.document import NOTHING, Node
from vidwatch.config.location import beside
from vidwatch.config.schema import Expectation

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,18}")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def value_of(node: Node, expected: Expectation, file: Path) -> object:
    if isinstance(node.value, dict):
        return {key: value_of(each, expected.inside(key), file) for key, each in node.value.items()}
    if isinstance(node.value, list):
        return [value_of(each, expected.inside(0), file) for each in node.value]
    if node.value in NOTHING and not node.quoted:
        return _empty(expected)
    if expected.allows(tuple, list):  # `types: freeze` is a list of one
        return [value_of(node, expected.inside(0), file)]
    return _scalar(node.value, expected, file)


def _empty(expected: Expectation) -> object:
    """A section whose every line is commented out is an empty one."""
    if expected.allows(NoneType):
        return None
    if expected.allows(dict, BaseModel):
        return {}
    return [] if expected.allows(tuple, list) else None


def _scalar(text: str, expected: Expectation, file: Path) -> object:
    if expected.allows(bool) and text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if expected.allows(Path):
        if not text or "\0" in text:
            return False  # which no path type accepts
        return str(beside(file, text))
    if not expected.is_text:
        if _WHOLE_NUMBER.fullmatch(text):
            return int(text)
        if _NUMBER.fullmatch(text):
            return float(text)
    return text
