"""Model layouts, from the definitions that pysunspec2 ships."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from drivers.meaning import usual_sentinel
from drivers.modbus.registers import Codec, Register
from drivers.point import Point

INVERTERS = (701, 101, 102, 103, 111, 112, 113)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
UNDERSTOOD = frozenset({1, *INVERTERS, *METERS, 120, 121, 123, 124, 702, 704, 711, 713, 715, 802})
REPEATS = 2  # of 711's controls, the first shows what is in force and the second takes new settings


class Field(NamedTuple):
    offset: int  # from the model's ID register
    size: int
    type: str
    scale_factor: str | None
    writable: bool

    @property
    def number_type(self) -> str | None:
        """As a point map would name it. Text and addresses have none."""
        if self.type in ("sunssf", "pad"):
            return "int16"
        if self.type.startswith(("enum", "bitfield", "acc")):
            return f"uint{16 * self.size}"
        return self.type if self.type.startswith(("int", "uint", "float")) else None


@cache
def fields_of(model_id: int) -> Mapping[str, Field]:
    """By name. A group's are prefixed: `PFWInj.PF`, or `Ctl2.KOf` where it repeats."""
    text = files("sunspec2").joinpath("models", "json", f"model_{model_id}.json").read_text(encoding="utf-8")
    fields: dict[str, Field] = {}
    offset = 0
    for name, point in _flattened(json.loads(text)["group"], ""):
        fields[name] = Field(offset, point["size"], point["type"], point.get("sf"), point.get("access") == "RW")
        offset += point["size"]
    return fields


def _flattened(group: Mapping[str, Any], prefix: str) -> Iterable[tuple[str, Mapping[str, Any]]]:
    yield from ((prefix + point["name"], point) for point in group["points"])
    for inner in group.get("groups", ()):
        for number in range(1, REPEATS + 1) if "count" in inner else ("",):
            yield from _flattened(inner, f"{prefix}{inner['name']}{number}.")


@cache
def _codec(number_type: str) -> Codec:
    return Codec(Point.model_validate({"type": number_type}))


class Model(NamedTuple):
    """A model where a device has it. The device's length counts, not the definition's."""

    id: int
    address: int
    length: int

    def register(self, name: str) -> Register | None:
        """Named as in `103.W`. None if this model lacks the number, or ends before it or its scale factor."""
        fields = fields_of(self.id)
        if (field := fields.get(name)) is None or (kind := field.number_type) is None:
            return None
        marker = 0 if field.type.startswith("acc") else usual_sentinel(kind)
        sentinels = () if kind.startswith("float") else ((marker, marker),)
        factor = self.address + fields[field.scale_factor].offset if field.scale_factor else None
        register = Register(
            f"{self.id}.{name}", "holding", self.address + field.offset, _codec(kind), sentinels, factor
        )
        return register if register.span[1] <= min(self.address + 2 + self.length, 0x10000) else None
