"""What the settings expect at a place in the file, read from their type annotations.

Each scalar is read as the type that its key expects. So `on` is true for a switch and a name
elsewhere, `0123` stays a password, `22:30` stays a time, and `true` is never the number 1.
"""

import re
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, Union

from pydantic import BaseModel, SecretStr

from vidwatch.config.document import NOTHING, KeyPath, YamlNode
from vidwatch.config.location import beside
from vidwatch.config.names import End

TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,18}")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True, slots=True)
class Expectation:
    choices: tuple[Any, ...]  # the members of a union, or just one type
    description: str | None = None

    @classmethod
    def of(cls, annotation: Any, description: str | None = None) -> "Expectation":
        return cls(tuple(_members(annotation)), description)

    @property
    def keys(self) -> dict[str, "Expectation"]:
        return {
            field.alias or name: Expectation.of(field.annotation, field.description)
            for choice in self.choices
            if isinstance(choice, type) and issubclass(choice, BaseModel)
            for name, field in choice.model_fields.items()
        }

    @property
    def is_text(self) -> bool:
        return self.allows(str, SecretStr, Path, End) and not self.allows(int, float)

    def allows(self, *kinds: type) -> bool:
        origins = (typing.get_origin(choice) or choice for choice in self.choices)
        return any(isinstance(origin, type) and issubclass(origin, kinds) for origin in origins)

    def inside(self, step: str | int) -> "Expectation":
        for choice in self.choices:
            origin, arguments = typing.get_origin(choice), typing.get_args(choice)
            if origin is dict:
                return Expectation.of(arguments[1])
            if origin in (list, tuple) and isinstance(step, int):
                return Expectation.of(arguments[0], self.description)
        return self.keys.get(str(step), Expectation(()))

    def at(self, path: KeyPath) -> "Expectation":
        return self.inside(path[0]).at(path[1:]) if path else self


def _members(annotation: Any) -> Iterator[Any]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        yield from _members(arguments[0])
    elif origin in (Union, types.UnionType):
        for argument in arguments:
            yield from _members(argument)
    elif origin is Literal:
        yield from map(type, arguments)
    else:
        yield annotation


def value_of(node: YamlNode, expected: Expectation, file: Path) -> object:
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
    if expected.allows(bool) and text.lower() in TRUTHS:
        return TRUTHS[text.lower()]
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
