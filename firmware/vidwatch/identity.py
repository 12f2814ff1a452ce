"""Which release a box runs, and with which settings."""

import functools
import hashlib
import json
from importlib import metadata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vidwatch.config.box import BoxSettings

CHECKSUM_DIGITS = 12


@functools.cache
def release() -> str:
    return metadata.version("vidwatch")


def checksum(settings: "BoxSettings") -> str:
    """Of what the file means, so not of its comments or its order. No secret goes into it.

    A checksum is public, and would let anyone test guesses at a password.
    """
    meant = settings.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    for name, source in settings.inputs.items():
        if source.stream:
            meant["inputs"][name]["stream"] = source.summary
    return hashlib.sha256(json.dumps(meant, sort_keys=True).encode()).hexdigest()[:CHECKSUM_DIGITS]
