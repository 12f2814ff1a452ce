"""`vidwatch compile`: fill the kernel cache. An upgrade runs it beside the release before."""

import argparse

from vidwatch.cli.service_user import become_service_user
from vidwatch.daemon.kernels import WARM_UPS, choose_cache_folder, compile_kernels


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> int:
    become_service_user()
    choose_cache_folder()
    for module in WARM_UPS:
        compile_kernels(module)
    print("The kernels are compiled.")
    return 0
