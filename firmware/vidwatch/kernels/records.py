"""Records that kernels and Python share. Each is declared as a class with annotated fields.

A kernel reads and sets a record's fields by name. In a record, NaN stands for None, and text or an
enumeration has only a place, which Python fills.
"""

import ctypes
import enum
import math
import types
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Generic, TypeGuard, TypeVar, cast, get_args, get_type_hints

import numpy as np
from numba.extending import overload

from vidwatch.kernels.compile import portable

Kind = TypeVar("Kind")

_NUMBERS: dict[type, Any] = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}


class Records(Generic[Kind]):
    """`array` is for kernels, and `each` is the same memory for Python. They hold only numbers."""

    def __init__(self, kind: type[Kind], count: int = 1) -> None:
        memory, structure = new_records(kind, count), _structure(cast(type, kind))
        self.array = cast(Sequence[Kind], memory)
        self.each: list[Kind] = list((structure * count).from_buffer(memory))
        self.first = self.each[0]


def new_records(kind: type, count: int) -> Any:
    """An array of them, with the class's defaults, and else 0."""
    array = np.zeros(count, _dtype(kind))
    defaults = getattr(kind, "_field_defaults", vars(kind))
    for name, field in _fields(kind).items():
        if field in _NUMBERS and isinstance(default := defaults.get(name, 0), int | float | None):
            array[name] = default
    return array


def is_known(number: float | None) -> TypeGuard[float]:
    """For a @portable function, which may be given an object or its record."""
    return number is not None


@overload(is_known, strict=False)  # type: ignore[untyped-decorator]
def _is_known_in_a_record(number: Any) -> Callable[[Any], bool]:
    return lambda number: not math.isnan(number)


@portable
def or_zero(number: float | None) -> float:
    return number if is_known(number) else 0.0


@cache
def _fields(kind: type) -> dict[str, type]:
    return {
        name: get_args(hint)[0] if isinstance(hint, types.UnionType) else hint
        for name, hint in get_type_hints(kind).items()
    }


@cache
def _dtype(kind: type) -> np.dtype[Any]:
    if kind in _NUMBERS:
        return cast(np.dtype[Any], np.dtype(_NUMBERS[kind]))
    if issubclass(kind, str | enum.Enum):
        return np.dtype("U1")
    return np.dtype(
        [(name, _dtype(field)) for name, field in _fields(cast(type, kind)).items()], align=True
    )


@cache
def _structure(kind: type) -> Any:
    if kind in _NUMBERS:
        return _NUMBERS[kind]
    fields = [(name, _structure(field)) for name, field in _fields(kind).items()]
    return type(kind.__name__, (ctypes.Structure,), {"_fields_": fields})
