"""Reads a box's file, and tells every mistake in it at once: where, what, and what to write."""

import re
from itertools import islice
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from vidwatch.config.box import LIMITS, BoxSettings
from vidwatch.config.document import (
    MAX_LISTED,
    ConfigError,
    KeyPath,
    Problem,
    YamlNode,
    parse,
    read_text,
)
from vidwatch.config.names import suggestion
from vidwatch.config.own_files import overwriting_outputs
from vidwatch.config.references import broken_references
from vidwatch.config.schema import Expectation, value_of

_BOX = Expectation.of(BoxSettings)
_SECTIONS_WITH_SECRETS = ("snmp", "mqtt", "webhooks")
# A key could be a secret one pasted by mistake, and a URL may hold a password.
_LOOKS_SECRET = re.compile(r"@|pass[wp]|streamid|secret|communit|token", re.IGNORECASE)
_LONGEST_QUOTE = 36  # less than a key


def load(file: Path) -> BoxSettings:
    root, problems = parse(file, read_text(file))
    if not isinstance(root.value, dict):
        raise ConfigError(file, [Problem(root.line, (), "expected keys and values: name: mast")])
    if excess := list(_past_limits(root.value)):
        raise ConfigError(file, excess)
    problems += islice(broken_references(root), 2 * MAX_LISTED)
    try:
        settings = BoxSettings.model_validate(value_of(root, _BOX, file))
    except ValidationError as error:
        raise ConfigError(file, _explained(error, root, problems)) from None
    for path, text in overwriting_outputs(file, settings):
        problems.append(Problem(root.find(path)[0].line, path, text))
    if problems:
        raise ConfigError(file, problems)
    return settings


def _past_limits(sections: dict[str, YamlNode]) -> list[Problem]:
    return [
        Problem(node.line, (key,), f"found {len(node.value)}; the limit is {LIMITS[key]}")
        for key, node in sections.items()
        if key in LIMITS and not isinstance(node.value, str) and len(node.value) > LIMITS[key]
    ]


def _explained(error: ValidationError, root: YamlNode, others: list[Problem]) -> list[Problem]:
    """One problem for each key, and none that only follows from another."""
    details = error.errors(include_url=False)
    found: dict[KeyPath, Problem] = {}
    with_bad_items = {detail["loc"][:-1] for detail in details}
    for detail in details[: 2 * MAX_LISTED]:
        if detail["type"] != "too_short" or detail["loc"] not in with_bad_items:
            problem = _explain(detail, root)
            found.setdefault(problem.path, problem)
    problems = list(found.values())
    meant = {
        (*problem.path[:-1], guess[1])
        for problem in problems
        if (guess := re.search(r"^unknown key; did you mean (\w+)", problem.text))
    }
    absent = {path for path in meant if root.find(path)[1] != path}
    return [problem for problem in problems + others if problem.path not in absent]


def _explain(detail: ErrorDetails, root: YamlNode) -> Problem:
    location, kind = detail["loc"], detail["type"]
    node, path = root.find(location)
    if kind == "missing":
        path = (*path, location[-1])
        return Problem(node.line, path, f"missing; expected {_wanted(path, detail)}")
    if kind == "extra_forbidden":
        return _unknown_key(node, path, root)
    if kind == "value_error":
        advice = detail["msg"].removeprefix("Value error, ")
    else:
        advice = f"expected {_wanted(path, detail)}"
    if location[-1:] == ("[key]",):
        return Problem(node.line, path, f"not a usable name; {advice}")
    if kind == "value_error" and not isinstance(node.value, str):
        return Problem(node.line, path, advice)
    return Problem(node.line, path, f"found {_shown(node, path)}; {advice}")


def _unknown_key(node: YamlNode, path: KeyPath, root: YamlNode) -> Problem:
    key, parent = str(path[-1]), path[:-1]
    is_stream = root.find((*parent, "stream"))[1][-1:] == ("stream",)
    if node.value == "" and parent and (parent[0] in _SECTIONS_WITH_SECRETS or is_stream):
        # Between braces, what follows a comma in an unquoted password is read as a key.
        return Problem(node.line, parent, "an unknown key with no value; put passwords in quotes")
    if ":" in key:
        name = key.partition(":")[0]
        return Problem(node.line, (*parent, name), "expected a space after the colon")
    keys = _BOX.at(parent).keys
    if parent and key in _BOX.keys and not suggestion(key, keys).endswith("?"):
        return Problem(node.line, path, "unknown key here; at the top level it has no indent")
    return Problem(node.line, path, f"unknown key; {suggestion(key, keys)}")


def _wanted(path: KeyPath, detail: ErrorDetails) -> str:
    expected = _BOX.at(path)
    context = detail.get("ctx", {})
    if expected.keys and detail["type"] == "model_type":
        return "keys and their values, from " + ", ".join(expected.keys)
    if isinstance(path[-1], int) and "expected" in context:
        return str(context["expected"]).replace("'", "")
    return expected.description or re.sub(r"^\w+ should (be|have) ", "", detail["msg"])


def _shown(node: YamlNode, path: KeyPath) -> str:
    if not isinstance(node.value, str):
        return "a list" if isinstance(node.value, list) else "keys and values"
    if not node.value:
        return "nothing"
    secret = path[0] in _SECTIONS_WITH_SECRETS or not {"key", "passphrase"}.isdisjoint(path[-1:])
    if secret or _LOOKS_SECRET.search(node.value) or len(node.value) > _LONGEST_QUOTE:
        return f"{len(node.value)} characters" if path[-1] == "key" else "another value"
    return node.value if re.fullmatch(r"[\w./:+-]+", node.value) else repr(node.value)
