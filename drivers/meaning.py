"""From a device's raw number to a point's value, and back."""

import math

from drivers import names
from drivers.point import Point
from drivers.readings import Quality

Ranges = tuple[tuple[float, float], ...]

LARGEST = 1e12
OVERLOAD = 3  # times its rating, which no unit delivers
METER_OVERLOAD = 20  # a meter's rating is only a contract or an estimate
_PLAUSIBLE = {
    "soc_percent": (0.0, 105.0),  # a BMS may overshoot a little when it recalibrates
    "frequency_hz": (0.0, 100.0),
    "voltage_v": (0.0, 1e6),
    "charge_limit_kw": (0.0, LARGEST),
    "discharge_limit_kw": (0.0, LARGEST),
}


class Meaning:
    def __init__(self, name: str, point: Point, reach_kw: float | None = None) -> None:
        """`reach_kw` is the most power that the asset could plausibly show."""
        self._point = point
        self._scale, self._offset = point.sign * point.scale, point.sign * point.offset
        self._invalid = () if point.table else sentinels(point)  # a register's are known to its decoder
        self._is_flag = name == "fault"  # any code but 0 is a fault
        self._is_switch = name in names.SWITCHES
        self._plain = not (self._invalid or point.enum or point.bit is not None or self._is_switch)
        self._room = _room(point)
        self.low, self.high = point.plausible or _plausible(name, reach_kw)

    def value(self, raw: float) -> float | Quality:
        if not math.isfinite(raw):
            return Quality.NO_VALUE if math.isnan(raw) else Quality.BAD
        if self._plain:
            return raw * self._scale + self._offset
        if any(low <= raw <= high for low, high in self._invalid):
            return Quality.NO_VALUE
        point = self._point
        if point.bit is not None:
            raw = int(raw) >> point.bit & 1
        if point.enum:
            mapped = point.enum.get(int(raw), point.otherwise) if raw == int(raw) else None
            return Quality.BAD if mapped is None else mapped
        value = raw * self._scale + self._offset
        if self._is_flag:
            return float(value != 0)
        # A breaker that reports 1 for open and 2 for closed must not be read as always closed.
        return Quality.BAD if self._is_switch and value not in (0, 1) else value

    def raw(self, value: float) -> float:
        """For a point with `bit`, the bit's state. Raises ValueError for a value that the point's enum lacks."""
        if not self._point.enum:
            return (value - self._offset) / self._scale
        for raw, meant in self._point.enum.items():
            if meant == value:
                return raw
        raise ValueError(f"the point's enum has no raw value for {value:g}")

    def raw_to_write(self, value: float) -> float:
        """Also raises ValueError for a value that the point's register cannot hold."""
        if not self._room[0] <= (raw := self.raw(value)) <= self._room[1]:
            raise ValueError(f"{raw:g} does not fit {self._point.type}")
        return raw


def sentinels(point: Point) -> Ranges:
    """The raw values that mean "no value". Manuals give those of signed types as bit patterns, such as 0x8000."""
    is_integer = point.table in ("holding", "input") and "int" in point.type
    if point.invalid is None:
        return ((marker := usual_sentinel(point.type), marker),) if is_integer and point.bit is None else ()
    ranges = [entry if isinstance(entry, tuple) else (entry, entry) for entry in point.invalid]
    if is_integer and point.type.startswith("int"):
        span = 1 << 16 * point.words
        ranges += [(max(low, span // 2) - span, high - span) for low, high in ranges if high >= span // 2]
    return tuple(ranges)


def usual_sentinel(integer_type: str) -> int:
    bits = int(integer_type[-2:])
    return (1 << bits) - 1 if integer_type.startswith("u") else -(1 << bits - 1)


def _room(point: Point) -> tuple[float, float]:
    """What rounds to a raw value that its register holds, where the map alone can tell."""
    if point.table != "holding" or "int" not in point.type or point.scale_factor is not None:
        return -math.inf, math.inf
    span = 1 << 16 * point.words
    low = 0 if point.type.startswith("u") else -span // 2
    return low - 0.5, low + span - 0.5


def _plausible(name: str, reach_kw: float | None) -> tuple[float, float]:
    if reach_kw and name in ("power_kw", "reactive_kvar", "available_kw"):
        return -reach_kw, reach_kw
    return _PLAUSIBLE.get(name, (-LARGEST, LARGEST) if name in names.KNOWN else (-math.inf, math.inf))
