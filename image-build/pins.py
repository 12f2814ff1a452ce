"""Turn an installer's JSON plan, on standard input, into a lock file that names no host or path.

python3 pins.py conda|pip
"""

import json
import re
import sys
from collections.abc import Iterator
from typing import Any


def conda_pins(plan: Any) -> Iterator[str]:
    for package in plan["actions"]["LINK"]:
        yield '{name}[version="=={version}",build="{build}",sha256={sha256}]'.format(**package)


def pip_pins(report: Any) -> Iterator[str]:
    for package in report["install"]:
        name = re.sub(r"[-_.]+", "-", package["metadata"]["name"]).lower()
        if name != "vidwatch":
            digest = package["download_info"]["archive_info"]["hashes"]["sha256"]
            yield f"{name}=={package['metadata']['version']} --hash=sha256:{digest}"


if __name__ == "__main__":
    pins = {"conda": conda_pins, "pip": pip_pins}[sys.argv[1]]
    print("# Written by `make lock`.", *sorted(pins(json.load(sys.stdin))), sep="\n")
