"""A box's status as strict JSON values, for `status`, the page and MQTT."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from vidwatch.alarms.active import AlarmChange
from vidwatch.events import utc_text
from vidwatch.status import BoxStatus

Json = dict[str, Any]

_DECIMALS = {"db": 2, "kbps": 1, "percent": 1, "ms": 2, "s": 3}  # by the unit that ends a key
_DECIMALS |= dict.fromkeys(("dbfs", "dbtp", "lufs", "lu"), 1)
_OTHER_DECIMALS = 4


def status_json(status: BoxStatus) -> Json:
    """Every field under its own name, so a field added to the status appears by itself."""
    return _record(status)


def change_json(change: AlarmChange) -> Json:
    """The alarm as `status` shows it, with what happened to it and when."""
    told = _record(change)
    return {"change": told["kind"], "time": told["time"], **told["alarm"], "end": told["end"]}


def _record(record: Any) -> Json:
    return {
        field.name: _plain(
            getattr(record, field.name),
            _DECIMALS.get(field.name.rpartition("_")[2], _OTHER_DECIMALS),
        )
        for field in dataclasses.fields(record)
    }


def _plain(value: Any, decimals: int) -> Any:
    if hasattr(value, "item"):  # a numpy scalar, which json refuses
        value = value.item()
    match value:
        case float():
            # Adding 0.0 turns -0.0 into 0.0.
            return round(value, decimals) + 0.0 if math.isfinite(value) else None
        case str():
            return str(value)
        case datetime():
            return utc_text(value)
        case Mapping():
            return {str(key): _plain(item, decimals) for key, item in value.items()}
        case tuple() | list():
            return [_plain(item, decimals) for item in value]
        case _:
            return _record(value) if dataclasses.is_dataclass(value) else value
