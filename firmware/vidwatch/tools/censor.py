"""Finds a box's secrets, and takes them out of whatever is to be sent away."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from pydantic import SecretStr

from vidwatch.config.box import BoxSettings
from vidwatch.daemon.channel.keys import FILE_NAME as KEY_FILE
from vidwatch.text import without_secrets

HIDDEN = "**********"
SHORTEST = 4  # anything shorter would be found in every word
# A peer's key may be a secret one pasted by mistake, and a broker may take a token as a username.
_HIDDEN_KEYS = ("key", "username")
_WRITTEN = re.compile(
    r"""\b(?:\w*password|passphrase|streamid|community|url|key|username)["']?\s*[:=]\s*"""
    r"""(?:"([^"\n]*)"|'([^'\n]*)'|([^\s,}&"']+))"""
)
_WEB_ADDRESS = re.compile(r"\bhttps?://\S+", re.IGNORECASE)
_LOGIN = re.compile(r"(?<=://)[^/\s@:]*:[^/\s@]*@")


class Censor:
    def __init__(self, text: str, settings: BoxSettings | None, state_dir: Path) -> None:
        """`text` is the box's file, whose comments and mistakes may hold secrets too."""
        found = {each for match in _WRITTEN.findall(text) for each in match}
        found |= set(_secrets_in(settings.model_dump())) if settings else set()
        for source in settings.inputs.values() if settings else ():
            found |= (
                {source.url.passphrase or "", source.url.stream_id or ""} if source.url else set()
            )
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            found.add(str(json.loads((state_dir / KEY_FILE).read_bytes())["secret"]))
        for url in [each for each in found if _WEB_ADDRESS.match(each)]:
            found |= {part for part in re.split("[/?&=:@#]", url) if len(part) >= 3 * SHORTEST}
        found |= {
            spelt for each in found for spelt in (quote(each, errors="replace"), unquote(each))
        }
        self._secrets = sorted(
            (each for each in found if len(each) >= SHORTEST), key=len, reverse=True
        )

    def text(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        return without_secrets(_LOGIN.sub(f"{HIDDEN}@", _WEB_ADDRESS.sub(HIDDEN, text)))

    def values(self, value: Any, only: str | None = None, key: str = "") -> Any:
        """Of JSON. With `only`, just the text under keys of that name."""
        if isinstance(value, dict):
            return {name: self.values(each, only, name) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return [self.values(each, only, key) for each in value]
        if not isinstance(value, str) or only not in (None, key):
            return value
        return HIDDEN if key in _HIDDEN_KEYS else self.text(value)


def _secrets_in(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, SecretStr):
        yield value.get_secret_value()
    elif isinstance(value, str) and key in _HIDDEN_KEYS:
        yield value
    elif isinstance(value, dict | list | tuple):
        for name, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _secrets_in(each, str(name))
