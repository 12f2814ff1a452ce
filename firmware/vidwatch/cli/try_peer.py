import argparse

from vidwatch.cli.options import add_config_option, seconds
from vidwatch.config.loader import load
from vidwatch.config.names import suggestion
from vidwatch.daemon.channel.try_peer import probe
from vidwatch.errors import InputError, VidwatchError


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("peer", nargs="?", metavar="PEER", help="by default, every peer")
    parser.add_argument(
        "--wait", type=seconds, default=10, metavar="S", help="seconds to wait (default: 10)"
    )


def run(args: argparse.Namespace) -> int:
    settings = load(args.config)
    if args.peer and args.peer not in settings.peers:
        raise InputError(f"no peer is named {args.peer}; {suggestion(args.peer, settings.peers)}")
    if not settings.peers:
        raise InputError(f"{args.config} lists no peers")
    failures = []
    for name in [args.peer] if args.peer else settings.peers:
        try:
            print(f"{name}: {probe(settings, name, args.wait)}", flush=True)
        except VidwatchError as error:
            failures.append(f"{name}: {error}")
    if failures:
        raise VidwatchError(*failures)
    return 0
