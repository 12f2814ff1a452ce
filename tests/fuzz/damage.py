"""Ways to spoil sound data. Most keep it nearly sound, so that it gets past the first check."""

import copy
import json

from hypothesis import settings
from hypothesis import strategies as st

FEW = settings(max_examples=12)  # in `make test`; `make fuzz` goes on for as long as it is told

EDGES = [0, 1, -1, 255, 2**15, 2**16, 2**31, -(2**31), 2**32, 10**14, -(10**14), 2**63, 10**400]
AWKWARD_TEXT = [
    *("", "main", "program", "tx/program", "freeze", "link", "a b\r\nRAISE", "<script>", "\ud800"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "2027-01-05T12:00:00"),
]
SCALARS = (
    st.sampled_from(EDGES)
    | st.sampled_from(AWKWARD_TEXT)
    | st.sampled_from([None, True, False])
    | st.floats()
    | st.text()
)
VALUES = SCALARS | st.lists(SCALARS, max_size=3) | st.dictionaries(st.text(), SCALARS, max_size=3)
OCTETS = st.sampled_from([0, 1, 127, 128, 255]) | st.integers(0, 255)
DEEPLY_NESTED = st.sampled_from([b"[" * 4000, b'{"a":' * 4000])


def edits(within):
    return st.lists(st.tuples(st.integers(0, within - 1), OCTETS), min_size=1, max_size=4)


def edited(data, changes):
    data = bytearray(data)
    for place, octet in changes:
        data[place % len(data)] = octet
    return bytes(data)


def damaged_bytes(sound):
    return (
        edits(len(sound)).map(lambda changes: edited(sound, changes))
        | st.integers(0, len(sound)).map(lambda length: sound[:length])
        | st.binary(max_size=64).map(lambda more: sound + more)
    )


def damaged_json(sound):
    """Bytes in which up to three values are replaced, or which are no longer JSON."""
    fields = json.loads(sound)
    places = st.sampled_from(sorted(_paths(fields), key=len, reverse=True))
    changes = st.lists(st.tuples(places, VALUES), min_size=1, max_size=3)
    replaced = changes.map(lambda changes: _replaced(fields, changes))
    return st.integers(0, 9).flatmap(
        lambda n: replaced if n < 8 else damaged_bytes(sound) if n == 8 else DEEPLY_NESTED
    )


def each_value_spoilt(sound):
    """Every awkward value in every place, one at a time."""
    fields = json.loads(sound)
    for place in _paths(fields):
        for value in (*EDGES, *AWKWARD_TEXT, None, 1e300, []):
            yield _replaced(fields, [(place, value)])


def _paths(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield (*path, key)
            yield from _paths(node[key], (*path, key))


def _replaced(fields, changes):
    fields = copy.deepcopy(fields)
    for (*parents, key), value in sorted(changes, key=lambda change: -len(change[0])):
        node = fields
        for parent in parents:
            node = node[parent]
        node[key] = value
    return json.dumps(fields).encode()
