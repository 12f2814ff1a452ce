"""Checks across sections. They read the tree, so they run beside any other mistake."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TypeVar

from vidwatch.config.address import Address, listen_address
from vidwatch.config.box import MAX_LINKS_ON_A_PEER
from vidwatch.config.document import NOTHING, KeyPath, Problem, YamlNode
from vidwatch.config.names import End, suggestion, valid_end
from vidwatch.config.pairs import pair_subjects
from vidwatch.config.peers import is_loopback, peer_address, valid_key
from vidwatch.stream_url import StreamUrl, stream_url

Parsed = TypeVar("Parsed")
Findings = Iterator[tuple[KeyPath, str]]


def broken_references(root: YamlNode) -> Iterator[Problem]:
    of_video = _links, _measurers, _pairs, _streams
    for check in (*of_video, _changeovers, _gpis, _addresses, _keys, _subjects):
        for path, text in check(root):
            yield Problem(root.find(path)[0].line, path, text)


def _links(root: YamlNode) -> Findings:
    inputs, peers = _names(root, "inputs"), _names(root, "peers")
    if not inputs and not _names(root, "links"):
        yield ("inputs",), "nothing to watch; add an input, such as program: {device: /dev/video0}"
    for link in _names(root, "links"):
        ends: dict[str, End] = {}
        for side in ("from", "to"):
            path = ("links", link, side)
            if (end := _parsed(root, path, valid_end)) is None:
                continue
            ends[side] = end
            if end.peer is None and end.input in peers and end.input not in inputs:
                yield path, f"{end} is a peer; name its input too, such as {end}/program"
            elif end.peer is None and end.input not in inputs:
                yield path, f"this box has no input named {end}; {suggestion(end.input, inputs)}"
            elif end.peer is None or end.peer in peers:
                continue
            elif end.peer == _text(root, ("name",)):
                yield path, f"{end.peer} is this box; write just {end.input}"
            else:
                yield path, f"no peer is named {end.peer}; {suggestion(end.peer, peers)}"
        if len(ends) == 2 and ends["from"] == ends["to"]:
            yield ("links", link, "to"), "the same input as from; a link joins two inputs"


def _measurers(root: YamlNode) -> Findings:
    ended: Counter[str] = Counter()
    for link in _names(root, "links"):
        end = _parsed(root, path := ("links", link, "to"), valid_end)
        if end and end.peer:
            ended[end.peer] += 1
            if ended[end.peer] == MAX_LINKS_ON_A_PEER + 1:
                yield path, f"past the limit of {MAX_LINKS_ON_A_PEER} links that end on one peer"


def _pairs(root: YamlNode) -> Findings:
    inputs = _names(root, "inputs")
    for pair in _names(root, "pairs"):
        for leg in ("a", "b"):
            name = _text(root, path := ("pairs", pair, leg))
            if name and name not in inputs:
                yield path, f"this box has no input named {name}; {suggestion(name, inputs)}"


def _streams(root: YamlNode) -> Findings:
    """Only one socket gets a unicast port's packets."""
    taken: list[tuple[str, StreamUrl]] = []
    for name in _names(root, "inputs"):
        url = _parsed(root, path := ("inputs", name, "stream"), stream_url)
        if url is None or url.is_multicast or (url.scheme == "srt" and not url.listens):
            continue
        for other, used in taken:
            if used.port == url.port and _overlap(used.host, url.host):
                yield path, f"{other} has port {url.port} too; choose another, or use multicast"
        taken.append((name, url))


def _overlap(host: str, other: str) -> bool:
    return host == other or not {"0.0.0.0", "::"}.isdisjoint((host, other))


def _changeovers(root: YamlNode) -> Findings:
    pairs = _names(root, "pairs")
    for index in range(len(_items(root, ("outputs",)))):
        name = _text(root, path := ("outputs", index, "changeover"))
        if name and name not in pairs:
            yield path, f"no pair is named {name}; {suggestion(name, pairs)}"
        elif any(_parsed(root, ("pairs", name, "shift_b", axis), float) for axis in (0, 1)):
            yield path, f"leg b of {name} is sent shifted, so a switch cannot put it on air"


def _gpis(root: YamlNode) -> Findings:
    def line(path: KeyPath) -> tuple[str, str]:
        return _text(root, (*path, "gpio")), _text(root, (*path, "chip"))

    driven = {line(("outputs", index)) for index in range(len(_items(root, ("outputs",))))}
    for link in _names(root, "links"):
        number, chip = line(path := ("links", link, "opt_out", "gpi"))
        if number and (number, chip) in driven:
            yield (*path, "gpio"), f"GPIO {number} is an output too; choose another line"


def _addresses(root: YamlNode) -> Findings:
    for peer in _names(root, "peers"):
        if not _text(root, ("peers", peer, "address")) and not _text(root, ("listen",)):
            text = "cannot be reached; give it an address, or give this box listen: 0.0.0.0:7240"
            yield ("peers", peer), text
    taken: dict[str, Address] = {}
    for key in ("listen", "http", "metrics"):
        if address := _parsed(root, (key,), listen_address):
            for other, used in taken.items():
                if used.port == address.port and _overlap(used.host, address.host):
                    yield (key,), f"{other} has port {used.port} too; choose another"
            taken[key] = address


def _keys(root: YamlNode) -> Findings:
    peers = _names(root, "peers")
    addresses: list[Address | None] = [_parsed(root, ("listen",), listen_address)]
    addresses += [_parsed(root, ("peers", peer, "address"), peer_address) for peer in peers]
    keyless = [peer for peer in peers if not _text(root, ("peers", peer, "key"))]
    reason = "a box that lists any key admits only listed keys" if keyless != peers else None
    for address in addresses:
        if address and not is_loopback(address):
            reason = f"{address} is not loopback"
    for peer in keyless if reason else ():
        text = f'missing, and {reason}; write key: "..." with what `vidwatch keygen` prints there'
        yield ("peers", peer, "key"), text
    owners: dict[str, str] = {}
    for peer in peers:
        key = _parsed(root, path := ("peers", peer, "key"), valid_key)
        if key and owners.setdefault(key, peer) != peer:
            yield path, f"the same as {owners[key]}'s; each box has a key of its own"


def _subjects(root: YamlNode) -> Findings:
    known = [name for key in ("links", "inputs", "peers") for name in _names(root, key)]
    known += [subject for pair in _names(root, "pairs") for subject in pair_subjects(pair)]
    known += [_text(root, ("name",))]
    for parent in (("outputs",), ("webhooks",), ("alarms", "expected")):
        for index in range(len(_items(root, parent))):
            path = (*parent, index, "subjects")
            written = [_text(root, (*path, at)) for at in range(len(_items(root, path)))]
            for subject in filter(None, written or [_text(root, path)]):
                if subject not in known:
                    yield path, f"nothing is named {subject}; {suggestion(subject, known)}"


def _value(root: YamlNode, path: KeyPath) -> object:
    node, found = root.find(path)
    return node.value if found == path else None


def _names(root: YamlNode, key: str) -> list[str]:
    value = _value(root, (key,))
    return list(value) if isinstance(value, dict) else []


def _items(root: YamlNode, path: KeyPath) -> list[YamlNode]:
    value = _value(root, path)
    return value if isinstance(value, list) else []


def _text(root: YamlNode, path: KeyPath) -> str:
    value = _value(root, path)
    return value if isinstance(value, str) and value not in NOTHING else ""


def _parsed(root: YamlNode, path: KeyPath, parser: Callable[[str], Parsed]) -> Parsed | None:
    """None if it is absent or wrong; the settings themselves report that."""
    with contextlib.suppress(ValueError):
        return parser(text) if (text := _text(root, path)) else None
    return None
