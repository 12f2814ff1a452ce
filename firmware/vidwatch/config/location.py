"""Where a box keeps its file and its state. Light, and forgiving of mistakes in other keys."""

import difflib
import re
from pathlib import Path

from vidwatch.config.document import NOTHING, ConfigError, Problem, parse, read_text

DEFAULT_FILE = Path("/etc/vidwatch/box.yaml")
DEFAULT_STATE_DIR = Path("/var/lib/vidwatch")

_STATE_DIR_LINE = re.compile(r"^[\"']?state_dir[\"']? *:.*$", re.MULTILINE)


def beside(file: Path, written: str) -> Path:
    """A path as it is written in `file`. Links are kept, as /dev/serial/by-id ones must be."""
    path = Path(written).expanduser() if written.startswith("~/") else Path(written)
    return file.parent.resolve() / path


def find_state_dir(file: Path) -> Path:
    """A running box must stay within reach while its file is half edited."""
    text = read_text(file, strict=False)
    try:
        root, _ = parse(file, text)
    except ConfigError:
        if not (line := _STATE_DIR_LINE.search(text)):
            if "state_dir" in re.sub("#.*", "", text):
                raise
            return DEFAULT_STATE_DIR
        root, _ = parse(file, "\n" * text.count("\n", 0, line.start()) + line[0])
    node, found = root.find(("state_dir",))
    if not found:
        # A key made in the default folder would be lost once the spelling was put right.
        for key, near in root.value.items() if isinstance(root.value, dict) else ():
            if difflib.get_close_matches(key[:20].lower(), ["state_dir"], cutoff=0.75):
                problem = Problem(near.line, (key,), "unknown key; did you mean state_dir?")
                raise ConfigError(file, [problem])
        return DEFAULT_STATE_DIR
    if not isinstance(node.value, str) or node.value in NOTHING:
        problem = Problem(node.line, found, f"expected a folder, such as {DEFAULT_STATE_DIR}")
        raise ConfigError(file, [problem])
    return beside(file, node.value)
