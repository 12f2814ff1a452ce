"""A YAML file as a tree that remembers its lines.

Scalars stay as they were typed: only the settings know whether `010` is a number or a password.
The tree is built from the parser's events, so a file past a limit is refused part-way through.
This module is light, as `status` reads it.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from vidwatch.errors import InputError
from vidwatch.text import printable

MAX_BYTES = 128 * 1024
MAX_LISTED = 100
MAX_DEPTH = 16
MAX_VALUES = 20_000  # counting each again wherever an alias repeats it

NOTHING = frozenset({"", "~", "null", "Null", "NULL"})

KeyPath = tuple[str | int, ...]

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_INVISIBLE = re.compile("[\ufeff\u200b]")
# Pasted text brings no-break spaces, and the parser refuses tabs that YAML allows. Both become
# spaces where they only separate or trail; a tab that indents has no agreed width.
_BLANK = "[ \t\u00a0\u202f\u3000]"
_LAYOUT = re.compile(
    f"(?<=[:,-]){_BLANK}+|(?<!{_BLANK}){_BLANK}++(?=#|$)|^[ \u00a0\u202f\u3000]+", re.MULTILINE
)
_UNQUOTED_KEY = re.compile(r"\bkey: +[^\s\"']")


@dataclass(frozen=True, slots=True)
class Problem:
    line: int
    path: KeyPath
    text: str

    def at(self, file: Path) -> str:
        key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        text = f"{key.removeprefix('.')[:200]}: {self.text}" if key else self.text
        return f"{file}:{self.line}: {printable(text)}"


class ConfigError(InputError):
    def __init__(self, file: Path, problems: list[Problem]) -> None:
        self.problems = sorted(dict.fromkeys(problems), key=lambda problem: problem.line)
        count = "1 problem" if len(self.problems) == 1 else f"{len(self.problems)} problems"
        lines = [problem.at(file) for problem in self.problems[:MAX_LISTED]]
        if len(self.problems) > MAX_LISTED:
            count = f"The first {MAX_LISTED} of many problems"
        summary = f"{count} in {file}. Every key is described in docs/reference/configuration.md."
        super().__init__(summary, *lines)


@dataclass(slots=True)
class YamlNode:
    value: "str | list[YamlNode] | dict[str, YamlNode]"
    line: int  # of its key, if it has one
    quoted: bool = False
    size: int = 1
    height: int = 1

    def find(self, path: KeyPath) -> tuple["YamlNode", KeyPath]:
        """The deepest node along `path`, passing over steps that are not in the file."""
        node, found = self, []
        for step in path:
            match node.value, step:
                case dict() as entries, str() if step in entries:
                    node = entries[step]
                case list() as items, int() if step < len(items):
                    node = items[step]
                case _:
                    continue
            found.append(step)
        return node, tuple(found)


def read_text(file: Path, strict: bool = True) -> str:
    """The text, whichever editor saved it. Unless `strict`, what is not text is passed over."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{file} is larger than the limit of {MAX_BYTES // 1024} KiB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8", "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(file, [Problem(line, (), "not UTF-8; save the file as UTF-8")]) from None
    text = re.sub("\r+\n|\r", "\n", _INVISIBLE.sub("", text)).removesuffix("\x1a")
    if strict and (bad := _UNPRINTABLE.search(text)):
        line = text.count("\n", 0, bad.start()) + 1
        problem = f"found the control character U+{ord(bad[0]):04X}; expected text, saved as UTF-8"
        raise ConfigError(file, [Problem(line, (), problem)])
    return _LAYOUT.sub(lambda blanks: " " * len(blanks[0]), text)


def parse(file: Path, text: str) -> tuple[YamlNode, list[Problem]]:
    """The tree, and mistakes that did not stop the reading. Others raise ConfigError."""
    builder = _Builder(file, YAML(typ="safe", pure=True).parse(text))
    try:
        return builder.document(), builder.problems
    except MarkedYAMLError as error:
        raise ConfigError(file, builder.problems + _explain(error, text.split("\n"))) from None
    except (YAMLError, AssertionError, ValueError, OverflowError):  # as from a bad %YAML or \U
        raise ConfigError(file, [Problem(builder.line, (), "not valid YAML")]) from None


def _explain(error: MarkedYAMLError, lines: list[str]) -> list[Problem]:
    """Never quotes the line, which may hold a password."""
    tabbed = [number for number, line in enumerate(lines, 1) if re.match(r" *\t", line)]
    if tabbed:
        return [Problem(number, (), "indented with a tab; use spaces") for number in tabbed[:10]]
    if fences := [number for number, line in enumerate(lines, 1) if line.startswith("```")]:
        return [Problem(number, (), "``` is Markdown; delete this line") for number in fences]
    marks = [mark for mark in (error.context_mark, error.problem_mark) if mark is not None]
    numbers = [min(mark.line, len(lines) - 1) + 1 for mark in marks] or [1]
    for number in numbers:
        if _UNQUOTED_KEY.search(lines[number - 1]):
            return [Problem(number, (), 'put the key in quotes: key: "..."')]
    context = error.context or ""
    if "quoted scalar" in context and "escape" not in (error.problem or ""):
        return [Problem(numbers[0], (), "a quote opens here and is never closed")]
    if "flow" in context and "node" not in context:
        return [Problem(numbers[0], (), "a { or [ opens here and lacks a comma or its } or ]")]
    if "simple key" in context:
        return [Problem(numbers[0], (), "expected `key: value`, with a space after the colon")]
    advice = "check the indentation and the space after each colon, and quote values with symbols"
    return [Problem(numbers[-1], (), f"not valid YAML here or just above; {advice}")]


class _Builder:
    def __init__(self, file: Path, stream: Iterator[events.Event]) -> None:
        self.problems: list[Problem] = []
        self.line = 1
        self._file = file
        self._stream = stream
        self._anchors: dict[str, YamlNode] = {}
        self._values = 0

    def document(self) -> YamlNode:
        roots = []
        for event in self._stream:
            if isinstance(event, events.NodeEvent) and (root := self._node(event, ())).value != "":
                roots.append(root)
            if len(roots) > 1:
                raise self._refusal(
                    (), "a second document; a file describes one box", roots[1].line
                )
        return roots[0] if roots else YamlNode({}, 1)

    def _node(self, event: events.Event, path: KeyPath) -> YamlNode:
        self.line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(path, "a value that starts with * needs quotes, or an &anchor")
            original = self._anchors[event.anchor]
            self._count(original.size, len(path) + original.height, path)
            return YamlNode(
                original.value, self.line, original.quoted, original.size, original.height
            )
        self._count(1, len(path) + 1, path)
        assert isinstance(event, events.ScalarEvent | events.CollectionStartEvent)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self._refusal(path, "a value that starts with ! needs quotes")
        node, before = YamlNode("", self.line), self._values
        if isinstance(event, events.ScalarEvent):
            node.value, node.quoted = event.value, bool(event.style or event.tag)
        else:
            is_list = isinstance(event, events.SequenceStartEvent)
            node.value = self._items(path) if is_list else self._entries(path)
            children = node.value if isinstance(node.value, list) else node.value.values()
            node.height += max((child.height for child in children), default=0)
            node.size += self._values - before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _items(self, path: KeyPath) -> list[YamlNode]:
        items: list[YamlNode] = []
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            items.append(self._node(event, (*path, len(items))))
        return items

    def _entries(self, path: KeyPath) -> dict[str, YamlNode]:
        entries: dict[str, YamlNode] = {}
        merged: dict[str, YamlNode] = {}
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            key = self._node(event, (*path, "?"))
            if not isinstance(key.value, str):
                raise self._refusal(path, "a value that starts with { or [ needs quotes")
            name = unicodedata.normalize("NFC", key.value)
            child = self._node(next(self._stream), (*path, name))
            child.line = key.line
            if name == "<<":
                merged = self._merged(child, path) | merged
            elif name in entries:
                text = f"repeats line {entries[name].line}; keep one of the two"
                self.problems.append(Problem(key.line, (*path, name), text))
            else:
                entries[name] = child
        return merged | entries

    def _merged(self, node: YamlNode, path: KeyPath) -> dict[str, YamlNode]:
        merged: dict[str, YamlNode] = {}
        for part in node.value if isinstance(node.value, list) else [node]:
            if not isinstance(part.value, dict):
                raise self._refusal(path, "<< takes an alias of a section, such as *defaults")
            merged = part.value | merged
        return merged

    def _count(self, values: int, depth: int, path: KeyPath) -> None:
        self._values += values
        if depth > MAX_DEPTH:
            raise self._refusal(path[:2], f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            text = f"past the limit of {MAX_VALUES} values, counting those that aliases repeat"
            raise self._refusal(path[:2], text)

    def _refusal(self, path: KeyPath, text: str, line: int | None = None) -> ConfigError:
        return ConfigError(self._file, [*self.problems, Problem(line or self.line, path, text)])
