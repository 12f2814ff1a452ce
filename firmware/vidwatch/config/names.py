"""Names of boxes, inputs, peers, links and pairs. Each stays one word in a serial line."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, PlainSerializer, PlainValidator

MAX_NAME_LENGTH = 64
_ONE_WORD = "one word of letters, digits and _ . - +, such as studio-a"


def valid_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text)
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"expected a name of at most {MAX_NAME_LENGTH} characters")
    # Some scripts write their vowels as combining marks, which \w leaves out.
    letters = "".join(each for each in name if not unicodedata.category(each).startswith("M"))
    if not re.fullmatch(r"\w[\w.+-]*", letters):
        raise ValueError(f"expected {_ONE_WORD}")
    return name


@dataclass(frozen=True, slots=True)
class End:
    """An input on this box (`program`) or on a peer (`studio/program`)."""

    peer: str | None
    input: str

    def __str__(self) -> str:
        return self.input if self.peer is None else f"{self.peer}/{self.input}"


def valid_end(value: object) -> End:
    if isinstance(value, str | End):
        peer, slash, name = str(value).rpartition("/")
        try:
            return End(valid_name(peer) if slash else None, valid_name(name))
        except ValueError:
            pass
    raise ValueError("expected an input of this box, or PEER/INPUT such as studio/program")


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """The end of a message about a name or key that does not exist."""
    by_spelling = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(wrong[:MAX_NAME_LENGTH].casefold(), by_spelling, n=1):
        return f"did you mean {by_spelling[close[0]]}?"
    listed = list(by_spelling.values())
    if not listed:
        return "there are none"
    return "expected one of " + ", ".join(listed[:20]) + (", ..." if listed[20:] else "")


Name = Annotated[str, AfterValidator(valid_name)]
LinkEnd = Annotated[End, PlainValidator(valid_end), PlainSerializer(str)]
