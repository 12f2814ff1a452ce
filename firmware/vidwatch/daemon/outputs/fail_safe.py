"""Putting contacts in alarm after the daemon has gone, for hardware that holds its last state.

The YAML file may have been edited, or broken, since the daemon read it. So under systemd the
daemon leaves a list of its outputs in the unit's runtime directory.
"""

import json
import logging
import os
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from vidwatch.config.outputs import MODEM_LINES, OutputSettings
from vidwatch.daemon.outputs.devices import OutputDevice, by_device
from vidwatch.events import State
from vidwatch.files import write_whole
from vidwatch.ports import Panel

VERSION = 1

log = logging.getLogger(__name__)


def remember_outputs(outputs: Sequence[OutputSettings]) -> None:
    if (path := _list_path()) is None:
        return
    items = [output.model_dump(mode="json", exclude_defaults=True) for output in outputs]
    try:
        write_whole(path, json.dumps({"version": VERSION, "outputs": items}).encode())
    except OSError as error:
        log.warning("cannot leave the list of outputs for fail-safe: %s", error)


def remembered_outputs() -> list[OutputSettings] | None:
    if (path := _list_path()) is None:
        return None
    try:
        saved = json.loads(path.read_text())
        if saved["version"] == VERSION:
            return [OutputSettings.model_validate(item) for item in saved["outputs"]]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass
    return None


def fail_safe(outputs: Sequence[OutputSettings]) -> list[str]:
    """Release every contact and darken every LED. Returns what could not be done."""
    panel = Panel("", datetime.now(UTC), State.ALARM, (), proven=False)
    # DTR and RTS fell when their port closed, and opening it again would pulse them healthy.
    untouchable = {output.serial for output in outputs if output.kind in MODEM_LINES}
    chosen = [out for out in outputs if out.role != "lines" and out.serial not in untouchable]
    failures = []
    for group in by_device(sorted(chosen, key=lambda output: output.role == "led")).values():
        with closing(OutputDevice()) as device:
            for output, sink in zip(group, device.configure(group), strict=True):
                try:
                    sink.show(panel, 0.0)
                except OSError as error:
                    failures.append(f"{output.name}: {error}")
    return failures


def _list_path() -> Path | None:
    folder = os.environ.get("RUNTIME_DIRECTORY")
    return Path(folder.partition(":")[0]) / "outputs.json" if folder else None
