"""Text from a peer, a device or a file, made fit for a log or a terminal."""

import re

_URL_SECRET = re.compile(r"(?<=[?&])(passphrase|streamid)=[^&\s]*", re.IGNORECASE)


def printable(text: str) -> str:
    """With no character that could start a line or steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def without_secrets(text: str) -> str:
    """A stream's URL may be typed where a path belongs, and would be quoted back."""
    return _URL_SECRET.sub(r"\1=...", text)
