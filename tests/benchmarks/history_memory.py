"""Peak memory and time of `events` and `report` on a long history.

python -m tests.benchmarks.history_memory [EVENTS]
"""

import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from vidwatch.report.history_writer import HistoryWriter

YEAR_MS = 365 * 86_400_000
COMMANDS = ("events --json", "events --csv", "events", "report --since 1000d -o -")
MEASURED = """
import sys
from vidwatch.cli.main import main
code = main()
print(open("/proc/self/status").read(), file=sys.stderr)
sys.exit(code)
"""


def box_with_events(folder, count):
    """Half are alarms and half warnings, spread over the last year."""
    with closing(HistoryWriter(folder)) as writer:
        writer.write([], [])
    first_ms = int(time.time() * 1000) - YEAR_MS
    with closing(sqlite3.connect(writer.path)) as database, database:
        database.execute(
            """WITH RECURSIVE n(i, ms) AS
                   (VALUES (1, :first) UNION ALL SELECT i + 1, ms + :step FROM n WHERE i < :count)
               INSERT INTO events (subject, type, origin, severity, start_ms, end_ms, seen_ms,
                                   detail, acknowledged, shelved)
               SELECT 'main', 'freeze', 'source', iif(i % 2, 'alarm', 'warning'),
                      ms, ms + i % 9000, ms, 'whole picture; on and off, 2 times', 0, 0 FROM n""",
            {"first": first_ms, "step": YEAR_MS // count, "count": count},
        )
    (file := folder / "box.yaml").write_text("name: rx\nstate_dir: .\ninputs: {p: {camera: 0}}")
    return file


def peak_mb(file, command):
    """As the command itself saw it last; a child's rusage starts from its parent's size."""
    program = (sys.executable, "-c", MEASURED)
    done = subprocess.run(
        [*program, *command.split(), "-c", file],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        check=True,
    )
    return int(re.search(r"VmHWM:\s*(\d+)", done.stderr)[1]) * 1024 / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file = box_with_events(Path(folder), int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
        for command in COMMANDS:
            began_s = time.monotonic()
            print(f"{command}: {peak_mb(file, command):.0f} MB, {time.monotonic() - began_s:.0f} s")
