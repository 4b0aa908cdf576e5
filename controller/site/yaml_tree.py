"""YAML 1.2 (and so JSON) as plain data, with the line of every key.

The tree is built from the parser's events rather than by the library's loader. That bounds nesting and alias expansion
before they cost anything, reports every repeated key instead of the first, keeps names as text, and runs no tag.
"""

import json
import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from controller.site.problems import InputError, Problem

Keys = tuple[str | int, ...]

MAX_DEPTH = 32
MAX_VALUES = 500_000  # counted with aliases expanded

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{1,30}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)


@dataclass
class Tree:
    data: Any = None
    lines: dict[Keys, int] = field(default_factory=dict)
    repeats: list[Problem] = field(default_factory=list)


def parse(text: str, file: str) -> Tree:
    tidied = _tidied(text)
    try:
        try:
            return _Builder(YAML(typ="safe").parse(tidied), file).build()
        except YAMLError:  # the C parser is many times faster, but refuses some of YAML 1.2, such as {at: 13:00}
            return _Builder(YAML(typ="safe", pure=True).parse(tidied), file).build()
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:  # the library raises all four on bad text
        if isinstance(error, InputError):
            raise
        raise InputError(_syntax_problem(error, text, file)) from None


def _tidied(text: str) -> str:
    """Mend what is unambiguous: no-break spaces pasted from a page, trailing tabs, and JSON laid out with tabs."""
    text = "\n".join(line.rstrip(" \t") for line in text.replace("\xa0", " ").split("\n"))
    if "\t" in text and text.lstrip().startswith("{"):
        try:
            json.loads(text)
        except (ValueError, RecursionError):
            return text
        return text.replace("\t", " ")
    return text


def _syntax_problem(error: Exception, text: str, file: str) -> Problem:
    mark = getattr(error, "problem_mark", None)
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    what = getattr(error, "problem", None) or str(error).partition("\n")[0]
    if "\\t" in what:
        return Problem("a tab where YAML allows only spaces", "replace the tab with spaces", file, line)
    if (start := getattr(error, "context_mark", None)) and start.line + 1 != line:
        what += f", in what begins on line {start.line + 1}"
    return Problem(f"not valid YAML: {what}", "check the indentation, brackets, colons and quotes here", file, line)


def _scalar(event: events.ScalarEvent) -> object:
    text: str = event.value
    if event.style or str(event.tag).endswith(":str"):
        return _text(event)
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _DECIMAL.fullmatch(text) else text


def _text(event: events.ScalarEvent) -> str:
    """JSON escapes a character beyond the basic plane as two halves, which the parser leaves apart."""
    text: str = event.value
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


class _Builder:
    def __init__(self, stream: Iterator[events.Event], file: str) -> None:
        self._stream = stream
        self._file = file
        self._tree = Tree()
        self._anchors: dict[str, tuple[object, int, int]] = {}  # value, how many values it holds, how deep they go
        self._count = 0
        self._deepest = 0

    def build(self) -> Tree:
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                value = self._value(event, ())
                if value is not None and self._tree.data is not None:
                    self._refuse(event, "a second document starts here", "remove the '---' line, or split the file")
                self._tree.data = self._tree.data if value is None else value
        return self._tree

    def _value(self, event: events.Event, keys: Keys) -> object:
        if isinstance(event, events.AliasEvent):
            return self._alias(event, keys)
        count_before, deepest_before, self._deepest = self._count, self._deepest, 0
        self._spend(event, 1, len(keys))
        value: object
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
        else:
            value = self._mapping(keys) if isinstance(event, events.MappingStartEvent) else self._sequence(keys)
        if anchor := getattr(event, "anchor", None):
            self._anchors[anchor] = (value, self._count - count_before, self._deepest - len(keys))
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _alias(self, event: events.AliasEvent, keys: Keys) -> object:
        if event.anchor not in self._anchors:
            self._refuse(event, f"*{event.anchor} names nothing above it", f"define &{event.anchor} first")
        value, count, depth = self._anchors[event.anchor]
        self._spend(event, count, len(keys) + depth)
        return deepcopy(value)  # so that an override changes one place only

    def _sequence(self, keys: Keys) -> list[object]:
        items: list[object] = []
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            self._tree.lines[*keys, len(items)] = event.start_mark.line + 1
            items.append(self._value(event, (*keys, len(items))))
        return items

    def _mapping(self, keys: Keys) -> dict[str, object]:
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                self._refuse(event, "a key must be a plain name", "check the brackets here, or quote the text")
            key, line = _text(event), event.start_mark.line + 1
            if key in own:
                message = f"duplicate of the '{key}' on line {self._tree.lines[*keys, key]}"
                place = ".".join(map(str, (*keys, key)))
                self._tree.repeats.append(Problem(message, "rename or remove one of them", self._file, line, place))
            self._tree.lines[*keys, key] = line
            value = self._value(next(self._stream), (*keys, key))
            if key == "<<" and not event.style:
                merged = self._merged(event, value) | merged
            else:
                own[key] = value
        return merged | own

    def _merged(self, event: events.Event, value: object) -> dict[str, object]:
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            self._refuse(event, "<< merges only mappings", "point it at an anchor on a block of keys")
        return {key: item for part in reversed(parts) for key, item in part.items()}

    def _spend(self, event: events.Event, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            self._refuse(event, f"nested deeper than the limit of {MAX_DEPTH} levels", "check the brackets here")
        if self._count > MAX_VALUES:
            message = f"holds more than the limit of {MAX_VALUES:,} values once its aliases are expanded"
            self._refuse(event, message, "use fewer nested aliases")

    def _refuse(self, event: events.Event, message: str, fix: str) -> NoReturn:
        raise InputError(Problem(message, fix, self._file, event.start_mark.line + 1))
