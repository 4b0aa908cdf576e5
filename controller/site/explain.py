"""Pydantic's errors in the words of the file's author: what is wrong, and the fix."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from controller.site.problems import suggest
from controller.site.yaml_tree import Keys

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_BLOCK = ("a block of keys", "write 'key: value' lines under it, or {key: value}")
_LIST = ("a list", "write it as [first, second]")
_EXPECTED = {
    "float": ("a number", "write a plain number such as 1200.5: a decimal point, no unit, no thousands separator"),
    "finite": ("a finite number", "write a plain number such as 12.5"),
    "int": ("a whole number", "write one such as 12"),
    "bool": ("true or false", "write true or false"),
    "string": ("text", "write a name, in quotes if need be"),
    "model": _BLOCK,
    "dict": _BLOCK,
    "tuple": _LIST,
    "list": _LIST,
}


def explain(error: ErrorDetails, model: type[BaseModel]) -> tuple[str, str]:
    kind, context, shown = error["type"], error.get("ctx", {}), _shown(error["input"])
    if kind == "missing":
        key = error["loc"][-1]
        if isinstance(key, int):
            return "the list is too short", "give every item of it"
        known = known_keys(model, error["loc"][:-1]).get(key)
        return f"'{key}' is missing", f"add {key}" + (f": {known.description}" if known and known.description else "")
    if kind == "value_error":
        message, _, fix = str(context["error"]).partition("; ")
        return message, fix
    if kind in _BOUNDS:
        key, words = _BOUNDS[kind]
        return f"{shown} is out of range", f"use a value that is {words} {context[key]:g}"
    if kind in ("literal_error", "enum"):
        choices = re.findall(r"'([^']*)'", context["expected"]) or re.findall(r"\d+", context["expected"])
        return f"{shown} is not one of {', '.join(choices)}", suggest(str(error["input"]), choices)
    if kind == "too_long":
        return f"the list has {context['actual_length']} items", f"give no more than {context['max_length']}"
    if kind == "tuple_type" and error["loc"][-1] == "device":
        return f"expected a block of keys, found {shown}", "write it as {url: ..., profile: ...}, or list several"
    if kind == "tuple_type" and isinstance(error["loc"][-1], int):
        return f"expected a pair, found {shown}", "give each pair its own brackets, as in [[0, 10], [50, 20]]"
    if expected := _EXPECTED.get(kind.partition("_")[0]):
        return f"expected {expected[0]}, found {shown}", expected[1]
    return error["msg"], "change the value to suit"


def nearest_key(key: str, known: Mapping[str, FieldInfo]) -> tuple[str | None, str]:
    """The key that was probably meant, and the fix."""
    if key.isdecimal():
        return None, "if this is the end of a number, write it with a decimal point and no thousands comma"
    if ":" in key:
        return None, "put a space after the colon"
    # A unit left off, as in `max` for `max_kw`, is the commonest slip, and too short for a fuzzy match.
    unfinished = sorted((name for name in known if name.startswith(f"{key.lower()}_")), key=len)
    if near := get_close_matches(key.lower(), known, n=1, cutoff=0.8) or unfinished or get_close_matches(key, known):
        return near[0], f"did you mean '{near[0]}'?"
    return None, suggest(key, known)


def known_keys(model: type[BaseModel], location: Keys) -> dict[str, FieldInfo]:
    """The keys of the block at one of pydantic's locations."""
    fields, steps = _fields([model]), iter(location)
    for step in steps:
        if isinstance(step, str) and step in fields:
            annotation = fields[step].annotation
            fields = _fields(list(models_in(annotation)))
            if get_origin(annotation) in (dict, Mapping):
                next(steps, None)  # a name of the user's, even if it spells a key
    return fields


def models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _fields(models: Sequence[type[BaseModel]]) -> dict[str, FieldInfo]:
    return {info.alias or name: info for model in models for name, info in model.model_fields.items()}


def _shown(value: object) -> str:
    if isinstance(value, dict | list | tuple):
        return "a block of keys" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(value)[:60]
