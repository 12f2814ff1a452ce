"""A judge's rows as JSON values, and back.

Fields go by name. One that a later release has dropped is passed over, and one that it has added
takes its default, so a recording outlives the judge that it was made for.
"""

import dataclasses
import enum
import functools
import math
import types
from fractions import Fraction
from typing import Any, Union, get_args, get_origin, get_type_hints

DECIMALS = 5  # far finer than any limit


def plain(value: Any) -> Any:
    kind: type = type(value)
    if kind is float:
        return round(value, DECIMALS) if math.isfinite(value) else str(value)
    if value is None or kind in (bool, int, str):
        return value
    if fields := _fields(kind):
        return {name: plain(getattr(value, name)) for name in fields}
    if isinstance(value, tuple):
        return [plain(each) for each in value]
    if isinstance(value, enum.Enum):
        return value.value
    return str(value) if isinstance(value, Fraction) else plain(value.item())  # numpy's scalars


def rebuilt(kind: Any, value: Any) -> Any:
    """Raises ValueError, TypeError or ArithmeticError if the value is not of that kind."""
    if get_origin(kind) in (Union, types.UnionType):
        return None if value is None else rebuilt(get_args(kind)[0], value)
    if get_origin(kind) is tuple:
        return tuple(rebuilt(get_args(kind)[0], each) for each in value)
    if fields := _fields(kind):
        return kind(**{key: rebuilt(fields[key], value[key]) for key in value if key in fields})
    return kind(value)


def changes(before: Any, now: Any) -> Any:
    """Only the fields that differ."""
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return now
    return {key: changes(before[key], value) for key, value in now.items() if before[key] != value}


def changed(before: Any, news: Any) -> Any:
    if not (isinstance(before, dict) and isinstance(news, dict)):
        return news
    return before | {key: changed(before.get(key), value) for key, value in news.items()}


@functools.cache
def _fields(kind: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return {each.name: hints[each.name] for each in dataclasses.fields(kind) if each.init}
    return get_type_hints(kind) if hasattr(kind, "_fields") else {}
