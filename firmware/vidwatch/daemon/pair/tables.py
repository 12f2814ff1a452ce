"""Reading a pair's quality table."""

import stat

from vidwatch.config.pairs import PairSettings
from vidwatch.errors import InputError
from vidwatch.pair.table import Table

MOST_BYTES = 1 << 20


def load_table(settings: PairSettings) -> Table:
    path, shifted = settings.table, any(settings.shift_b)
    if path is None:
        return Table.default(settings.codec, shifted)
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("is not a file")
        with path.open("rb") as file:
            table = Table.parse(file.read(MOST_BYTES))
        if table.shifted != shifted:
            trained, used = ("with", "without") if table.shifted else ("without", "with")
            raise InputError(f"was trained {trained} a shift, and cannot be used {used} one")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return table
