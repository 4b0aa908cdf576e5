"""`--set dotted.key=VALUE`."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from controller.site.document import Document
from controller.site.problems import InputError, Problem
from controller.site.schema import ASSET_SECTIONS
from controller.site.yaml_tree import MAX_DEPTH, Keys, parse

_NAMED = {("areas",), *((section,) for section in ASSET_SECTIONS)}


def apply_overrides(document: Document, overrides: Iterable[str]) -> list[Problem]:
    """Change the document in place. VALUE is YAML, and `null` removes the key."""
    problems: list[Problem] = []
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        try:
            if not equals or not all(key.split(".")) or key.count(".") > MAX_DEPTH:
                raise _refusal(override[:80], "is not KEY=VALUE", "write it as in reserve.load_percent=5")
            document.overridden.add(set_key(document.data, key, _value(key, text)))
        except InputError as error:
            problems += error.problems
    return problems


def set_key(data: Any, dotted: str, value: object) -> Keys:
    """Set one dotted key in nested data, and return the keys of the outermost thing that is new."""
    parts, block = dotted.split("."), data
    keys: Keys = ()
    created: Keys = ()
    while True:
        step, parts = _next_step(block, parts, dotted)
        absent = isinstance(block, dict) and block.get(step) is None
        if absent and parts and keys in _NAMED and step not in block:
            _refuse_misspelt(str(step), block, dotted)
        keys = (*keys, step)
        if not parts:
            break
        if absent:
            block[step], created = {}, created or keys
        block = block[step]
    if value is not None:
        block[step] = value
    elif not absent or step in block:
        del block[step]
    return created or keys


def _value(key: str, text: str) -> object:
    try:
        tree = parse(text, "--set")
    except InputError as error:
        raise _refusal(key, error.problems[0].message, error.problems[0].fix) from None
    if tree.repeats or not text:
        raise _refusal(key, "repeats a key" if text else "has no value", "give one value, or null to remove the key")
    return tree.data


def _next_step(block: object, parts: list[str], dotted: str) -> tuple[Any, list[str]]:
    if isinstance(block, list):
        if parts[0] not in map(str, range(len(block))):
            raise _refusal(dotted, f"'{parts[0]}' is no position in a list of {len(block)}", "count from 0")
        return int(parts[0]), parts[1:]
    if not isinstance(block, dict):
        raise _refusal(dotted, f"'{parts[0]}' is below a plain value", "set that value whole, as in key={a: 1}")
    # A name may hold dots itself, so the longest one that exists wins.
    length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in block), 1)
    return ".".join(parts[:length]), parts[length:]


def _refuse_misspelt(name: str, names: Iterable[str], dotted: str) -> None:
    if near := get_close_matches(name, list(names), n=1):
        fix = f"did you mean '{near[0]}'? To add one, set it whole, as in {name}={{...}}"
        raise _refusal(dotted, f"the site has no '{name}'", fix)


def _refusal(place: str, message: str, fix: str) -> InputError:
    return InputError(Problem(message, fix, "--set", None, place))
