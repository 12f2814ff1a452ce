"""What the settings expect at a place in the file, read from their type annotations."""

import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Union

from pydantic import BaseModel, SecretStr

from vidwatch.config.document import KeyPath
from vidwatch.config.names import End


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
