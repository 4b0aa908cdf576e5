"""The usual mistakes in a point map, each with what the point would read without it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from controller.runtime.commissioning.finding import Kind
from drivers.device import Device
from drivers.modbus.registers import Codec
from drivers.point import Point

_OTHER_ORDER = {"high_first": "low_first", "low_first": "high_first"}
# Each factor's rarity. A power is usually in watts; anything else has usually lost a decimal place or two.
_POWER_FACTORS = {1e-3: 1, 1e3: 1, 0.1: 3, 0.01: 3, 10.0: 3, 100.0: 3, 1e-4: 4, 1e-6: 4}
_OTHER_FACTORS = {0.1: 1, 0.01: 1, 100.0: 1, 10.0: 1, 1e-3: 3, 1e3: 3, 1e-4: 4}
DUST = 1e-9  # no meter resolves this; a round float32 with its words swapped is far smaller still


class Correction(NamedTuple):
    kind: Kind
    value: float
    edit: str  # the keys to set on the point
    rarity: int  # 0 for the commonest mistakes

    def __str__(self) -> str:
        return f"`{self.edit}`, which makes it {self.value:.5g}"


def corrections(device: Device, name: str, value: float) -> list[Correction]:
    """Most likely first."""
    point = device.points.get(name) or Point()
    flip = f"sign: {-point.sign}"
    found = [Correction(Kind.SIGN, -value, flip, 0), *_other_decodings(device, point, value)]
    for factor, rarity in (_POWER_FACTORS if name.endswith(("_kw", "_kvar")) else _OTHER_FACTORS).items():
        scaled = (value * point.sign - point.offset) * factor * point.sign + point.offset * point.sign
        edit = f"scale: {_plain(point.scale * factor)}"
        found += [Correction(Kind.SCALE, scaled, edit, rarity)]
        found += [Correction(Kind.SCALE, -scaled, f"{edit}, {flip}", rarity + 1)]
    return sorted((each for each in found if DUST < abs(each.value) < math.inf), key=lambda each: each.rarity)


def _other_decodings(device: Device, point: Point, value: float) -> Iterator[Correction]:
    """Rebuild the registers from the value, and read them in the other ways."""
    if point.table not in ("holding", "input") or point.scale_factor is not None or point.bit is not None or point.enum:
        return
    raw = (value * point.sign - point.offset) / point.scale
    order = point.word_order or device.word_order
    try:
        wire = Codec(point, order).encode(raw)
    except ValueError:  # the value did not come straight from registers
        return

    def read_with(kind: Kind, key: str, setting: str, sure: bool) -> Correction:
        number = Codec(point.model_copy(update={key: setting}), order).decode(wire)
        return Correction(kind, point.sign * (number * point.scale + point.offset), f"{key}: {setting}", int(not sure))

    is_float, is_dust = point.type.startswith("float"), abs(value) < DUST
    if point.words > 1:
        # Swapping any number gives some other; only a swapped small integer, or an absurd float, is a sure sign.
        sure = (is_dust or abs(raw) > 1e12) if is_float else round(raw) & 0xFFFF in (0, 0xFFFF)
        yield read_with(Kind.WORD_ORDER, "word_order", _OTHER_ORDER[order], sure)
    if point.type.startswith("uint") and raw >= 2 ** (16 * point.words - 1):
        yield read_with(Kind.TYPE, "type", point.type[1:], sure=True)
    if point.words == 2:
        yield read_with(Kind.TYPE, "type", "int32" if is_float else "float32", is_dust)


def _plain(number: float) -> str:
    return f"{number:.15f}".rstrip("0").rstrip(".")
