import argparse

from vidwatch.cli.options import add_config_option
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.channel.keys import own_keys


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    # Only state_dir is read: the file cannot be complete until the peers have their keys.
    print(own_keys(find_state_dir(args.config)).public)
    return 0
