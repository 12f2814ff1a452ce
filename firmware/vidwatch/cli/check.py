import argparse
import os.path
import re
from collections.abc import Iterator
from pathlib import Path

from vidwatch.cli.options import add_config_option
from vidwatch.config.box import BoxSettings
from vidwatch.config.document import ConfigError, Problem, parse, read_text
from vidwatch.config.loader import load
from vidwatch.daemon.channel.keys import public_key_if_any
from vidwatch.identity import checksum
from vidwatch.text import printable

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]{0,15}://")


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    settings = load(args.config)
    if problems := list(_slips(args.config, settings)):
        raise ConfigError(args.config, problems)
    lines = [f"{args.config} is valid. The box {settings.name} has:"]
    lines += [f"  {line}" for line in _described(settings)]
    print("\n".join(map(printable, lines)))
    return 0


def _slips(file: Path, settings: BoxSettings) -> Iterator[Problem]:
    """Mistakes that spoil one input or peer. The box starts in spite of them, to watch the rest."""
    root, _ = parse(file, read_text(file))
    for name in settings.inputs:
        node, path = root.find(("inputs", name, "file"))
        if isinstance(node.value, str) and (url := _URL.match(node.value)):
            yield Problem(node.line, path, f"found a {url[0]} URL; expected the path of a file")
    own_key = public_key_if_any(settings.state_dir)
    for name, peer in settings.peers.items():
        if peer.key and peer.key == own_key:
            node, path = root.find(("peers", name, "key"))
            advice = f"write the one that `vidwatch keygen` prints on {name}"
            copied = "if that is the same, delete box.key there first"
            yield Problem(node.line, path, f"this box's own key; {advice}; {copied}")


def _described(settings: BoxSettings) -> Iterator[str]:
    """What was understood. No device, port or socket is opened."""
    for name, source in settings.inputs.items():
        path = source.device or source.file
        absent = path is not None and path.name != "-" and not os.path.lexists(path)
        yield f"input {name}: {source.summary}" + (" (not there now)" if absent else "")
    for name, peer in settings.peers.items():
        way = f"at {peer.address}" if peer.address else f"calls {settings.listen}"
        yield f"peer {name}: {way}, {'known by its key' if peer.key else 'with no key'}"
    if settings.listen and not settings.peers:
        yield f"listens on {settings.listen}, but lists no peers and so admits nobody"
    for name, link in settings.links.items():
        place = f", measured on {link.downstream.peer}" if link.downstream.peer else ""
        yield f"link {name}: {link.upstream} -> {link.downstream}{place}"
    for name, pair in settings.pairs.items():
        from vidwatch.daemon.pair.runner import describe_pair

        store = describe_pair(pair, settings.inputs[pair.a].stated_format)
        yield f"pair {name}: {pair.a} + {pair.b}; {store}"
    for output in settings.outputs:
        yield f"output: {output.name}"
    if settings.http:
        yield f"status page: http://{settings.http}/"
    if settings.metrics:
        yield f"metrics: http://{settings.metrics}/metrics"
    if settings.webhooks:
        yield f"webhooks: {len(settings.webhooks)}"
    if settings.share_pictures and settings.peers:
        yield "peers may ask for stills of its inputs"
    if settings.snmp:
        polling = f"answers on {settings.snmp.listen}" if settings.snmp.listen else "no polling"
        yield "SNMP: " + ", ".join([polling, *(f"traps to {t.to}" for t in settings.snmp.traps)])
    if settings.mqtt:
        yield f"MQTT: {settings.mqtt.broker}"
    yield f"checksum of the settings: {checksum(settings)}"
    yield f"state_dir: {settings.state_dir}"
