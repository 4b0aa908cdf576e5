"""Which point a variable probably is, from its name and engineering unit."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from drivers.opcua.browse import Variable

_REFERENCE = r"(ref|reference|setpoint|setp|sp|set|cmd)"
_POWER = r"(total|ac)?(active|real)?power(total)?|p|pac"
_NAMES = {
    "power_kw": _POWER,
    "power_ref_kw": rf"({_POWER}){_REFERENCE}|{_REFERENCE}({_POWER})",
    "flow_kw": r"(feeder|tie)?flow",
    "flow_ref_kw": rf"(feeder|tie)?flow{_REFERENCE}",
    "reactive_kvar": r"reactive(power)?|q",
    "reactive_ref_kvar": rf"(reactive(power)?|q){_REFERENCE}",
    "frequency_hz": r"(grid|ac)?freq(uency)?",
    "voltage_v": r"(grid|ac)?voltage",
    "soc_percent": r"(battery|pack)?(soc|stateofcharge)",
    "charge_limit_kw": r"chargelimit|maxchargepower",
    "discharge_limit_kw": r"dischargelimit|maxdischargepower",
    "available_kw": r"available(power)?",
    "breaker_closed": r"(breaker|cb)closed",
    "grid_healthy": r"grid(healthy|ok)",
    "running": r"(is)?running",
    "remote": r"remote(mode)?",
    "fault": r"fault(ed)?",
}
_SCALES = {  # by the unit that ends a point's name
    "kw": {"kw": 1.0, "w": 0.001, "mw": 1000.0},
    "kvar": {"kvar": 1.0, "var": 0.001, "mvar": 1000.0},
    "hz": {"hz": 1.0},
    "v": {"v": 1.0, "kv": 1000.0},
    "percent": {"percent": 1.0, "pct": 1.0, "%": 1.0},
}


class Guess(NamedTuple):
    point: str
    variable: Variable
    scale: float | None  # None where the server does not say what the unit is

    @property
    def is_reference(self) -> bool:
        return "_ref_" in self.point


def guess_points(variables: Iterable[Variable]) -> dict[tuple[str, ...], list[Guess]]:
    """By the folder that they share, which is usually one machine. A point is guessed once a folder."""
    folders: dict[tuple[str, ...], dict[str, Guess]] = {}
    for variable in variables:
        *prefix, name = variable.path[-1].split(".")
        if variable.numeric and (guess := _guess(variable, re.sub(r"[\W_]", "", name).lower())):
            folders.setdefault((*variable.path[:-1], *prefix), {}).setdefault(guess.point, guess)
    return {folder: list(guesses.values()) for folder, guesses in folders.items()}


def _guess(variable: Variable, name: str) -> Guess | None:
    for point, pattern in _NAMES.items():
        scales = _SCALES.get(point.rpartition("_")[2], {"": 1.0})
        if found := re.fullmatch(f"(?:{pattern})(?P<unit>{'|'.join(scales)})?", name):
            unit = variable.unit.lower() or found["unit"] or ""
            if (unit and unit not in scales) or ("_ref_" in point and not variable.writable):
                return None  # a flow in m3/h, say
            return Guess(point, variable, scales.get(unit))
    return None
