"""The manual's pages, and a reader who follows one of its guides on simulated boxes."""

import contextlib
import io
import random
import re
import shlex
from concurrent.futures import Future
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from unittest import mock

from ruamel.yaml import YAML

from tests.support.shared import REPOSITORY
from tests.survival.world import Line, SimulatedBox
from vidwatch.cli.main import main
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.control import commands
from vidwatch.daemon.control.server import ControlServer

DOCS = REPOSITORY / "docs"
PAGES = [REPOSITORY / "README.md", *sorted(DOCS.rglob("*.md"))]


def page(name):
    return (DOCS / f"{name}.md").read_text()


def blocks(text, language):
    return re.findall(f"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def vidwatch(*words):
    with contextlib.redirect_stdout(output := io.StringIO()):
        code = main(list(map(str, words)))
    assert code == 0 or words[0] == "status", output.getvalue()
    return output.getvalue()


def shows(output, shown):
    """Numbers and the widths of columns may differ, and `...` stands for anything."""

    def shapes(text):
        return [re.sub(r"-?\d+(\.\d+)?", "0", " ".join(line.split())) for line in text.splitlines()]

    patterns = (
        ".*".join(re.escape(part.strip()) for part in line.split("...")) for line in shapes(shown)
    )
    return all(any(re.fullmatch(each, line) for line in shapes(output)) for each in patterns)


def assert_shows(output, shown):
    assert shows(output, shown), f"The guide shows:\n{shown}\nbut this was printed:\n{output}"


class Guide:
    """Each box has a folder in place of /etc/vidwatch and /var/lib/vidwatch."""

    def __init__(self, text, folder):
        self.folder, self.text = folder, text
        self.yaml = blocks(text, "yaml")
        steps = "".join(blocks(text, "console")).split("$ vidwatch ")[1:]
        self.steps = [step.split("\n", 1) for step in steps]
        self.boxes, self._lines = {}, {}
        self.evidence_mb = 0  # it takes time

    def filled_in(self, text):
        def key(found):
            return own_keys(self.folder / found[1] / "state").public

        return re.sub(r"<(\w+)'s key>", key, text).replace("/var/lib/vidwatch", "state")

    def file_of(self, name):
        return self.folder / name / "box.yaml"

    def install(self, text, wall=None):
        name = YAML(typ="safe").load(text)["name"]
        own_keys(self.folder / name / "state")
        self.file_of(name).write_text(self.filled_in(text))
        return self.start(name, wall)

    def start(self, name, wall=None):
        file = self.file_of(name)
        vidwatch("check", "-c", file)
        written = {"history": {"evidence_mb": self.evidence_mb}} | YAML(typ="safe").load(file)
        box = self.boxes[name] = SimulatedBox(folder=file.parent / "state", **written)
        box.wall = wall or datetime.now(UTC) - timedelta(hours=1)
        for peer in box.settings.peers:
            self._lines[name, peer] = Line(random.Random(0))
        return box

    def play(self, seconds, pictures, fps=10):
        """`pictures()` gives each box's pictures for one frame period, by input."""
        for _ in range(round(seconds * fps)):
            for name, shown in pictures().items():
                box = self.boxes[name]
                heard = [
                    (peer, message)
                    for peer in box.settings.peers
                    for message in self._lines[peer, name].arrivals(box.now_s)
                ]
                for peer, message in box.step(1 / fps, shown, heard):
                    self._lines[name, peer].send(message, box.now_s)

    def follow(self, name, count=1):
        """Runs the guide's next commands on that box, and compares what they print."""
        box = self.boxes[name]
        with _answering(box), contextlib.chdir(self.file_of(name).parent):
            for command, shown in [self.steps.pop(0) for _ in range(count)]:
                assert_shows(vidwatch(*shlex.split(command), "-c", "box.yaml"), shown)


@contextlib.contextmanager
def _answering(box):
    """The real control socket, on the box's simulated clock."""

    def call(work):
        (done := Future()).set_result(work())
        return done

    running = SimpleNamespace(
        settings=box.settings,
        core=box.core,
        loop=SimpleNamespace(call=call),
        status=lambda: box.status,
        judge=lambda _: box.judge(),
        note=box.note,
        flush_history=lambda: call(lambda: box.history() and None),
    )
    clocks = {
        "time": SimpleNamespace(monotonic=lambda: box.now_s),
        "datetime": SimpleNamespace(now=lambda _: box.wall),
    }
    server = ControlServer(box.folder, lambda request: commands.obey(running, request))
    with contextlib.closing(server), mock.patch.multiple(commands, **clocks):
        yield
