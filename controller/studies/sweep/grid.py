"""`--vary KEY=VALUES`: the axes of a sweep, and the site and state at each point."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from math import prod

from controller.dispatch.state import State, state_from
from controller.site.document import Document
from controller.site.load import checked_site
from controller.site.overrides import set_key
from controller.site.problems import InputError, Problem
from controller.site.schema import Site
from controller.site.yaml_tree import parse

MAX_POINTS = 100_000
STATE = "state."
_RANGE = re.compile(r":".join([r"([-+]?(?:[0-9]{1,15}(?:\.[0-9]{1,15})?|\.[0-9]{1,15}))"] * 3))


@dataclass(frozen=True)
class Axis:
    keys: tuple[str, ...]  # all take the same value
    values: tuple[object, ...]

    @property
    def label(self) -> str:
        return "+".join(self.keys)


@dataclass(frozen=True)
class Point:
    values: tuple[object, ...]  # one for each axis
    site: Site
    state: State


def parse_axes(texts: Sequence[str]) -> list[Axis]:
    axes = [_axis(text) for text in texts]
    keys = [key for axis in axes for key in axis.keys]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise _refusal(twice[0], "is varied twice", "give all its values in one --vary")
    if (count := prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise _refusal("", f"the grid has {count:,} points; the limit is {MAX_POINTS:,}", "use larger steps")
    return axes


def points(
    axes: Sequence[Axis], site_file: Document, overrides: Sequence[str], state: Mapping[str, object], *, complete: bool
) -> Iterator[Point]:
    """The last axis changes fastest. Points with the same site keys share one `Site`."""
    sites: dict[tuple[str, ...], Site] = {}
    for values in product(*(axis.values for axis in axes)):
        changes = [(key, value) for axis, value in zip(axes, values, strict=True) for key in axis.keys]
        own = tuple(f"{key}={json.dumps(value)}" for key, value in changes if not key.startswith(STATE))
        try:
            if own not in sites:
                sites[own] = checked_site(deepcopy(site_file), [*overrides, *own])
            changed = {"state": deepcopy(state)}
            for key, value in changes:
                if key.startswith(STATE):
                    set_key(changed, key, value)
            yield Point(values, sites[own], state_from(sites[own], changed["state"], complete=complete))
        except InputError as error:
            where = ", ".join(f"{key}={value}" for key, value in changes)
            raise InputError(Problem(f"at the point {where}:", file="--vary"), *error.problems) from None


def _axis(text: str) -> Axis:
    keys, equals, values = (part.strip() for part in text.partition("="))
    if not (keys and equals and values):
        raise _refusal(
            text[:80], "is not KEY=VALUES", "write reserve.load_percent=0,5,10 or state.schedule_kw=0:100:25"
        )
    span = _RANGE.fullmatch(values)
    listed = _range(keys, *map(Decimal, span.groups())) if span else parse(f"[{values}]", "--vary").data
    if not listed or not isinstance(listed, list):
        raise _refusal(keys, "has no list of values", "separate them with commas")
    return Axis(tuple(key.strip() for key in keys.split("+")), tuple(listed))


def _range(keys: str, start: Decimal, stop: Decimal, step: Decimal) -> list[object]:
    if not step or not 0 <= (stop - start) / step < MAX_POINTS:
        fix = "write START:STOP:STEP, with a step that leads from one to the other"
        raise _refusal(keys, f"the range has no values, or more than {MAX_POINTS:,}", fix)
    values = (start + index * step for index in range(int((stop - start) / step) + 1))
    return [int(value) if value == value.to_integral() else float(value) for value in values]


def _refusal(place: str, message: str, fix: str) -> InputError:
    return InputError(Problem(message, fix, "--vary", None, place))
