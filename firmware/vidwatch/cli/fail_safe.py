"""`vidwatch fail-safe`: put every contact in alarm. systemd runs it when the daemon has gone."""

import argparse

from vidwatch.cli.options import add_config_option
from vidwatch.daemon.outputs.fail_safe import fail_safe, remembered_outputs
from vidwatch.errors import VidwatchError


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    outputs = remembered_outputs()
    if outputs is None:
        # Imported late: the contacts are waiting, and most runs have no need of the file.
        from vidwatch.cli.try_outputs import outputs_of_stopped_box

        outputs = outputs_of_stopped_box(args.config)
    if failures := fail_safe(outputs):
        raise VidwatchError("; ".join(failures))
    return 0
