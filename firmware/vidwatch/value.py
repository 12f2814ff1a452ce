"""Values that are made on every frame."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

Value = TypeVar("Value")


@dataclass_transform(frozen_default=True)
def value(cls: type[Value]) -> type[Value]:
    """A dataclass that only mypy keeps frozen. One that Python does takes four times as long."""
    return dataclass(slots=True, unsafe_hash=True)(cls)
