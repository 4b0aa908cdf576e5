"""A unit as a faulty device reports it."""

import math
from collections.abc import Mapping

from drivers import names
from sim_devices.modbus.faults import Faults
from sim_devices.unit import SimulatedUnit

_AC = ("power_kw", "reactive_kvar", "flow_kw", "frequency_hz", "voltage_v")


class Sensors:
    def __init__(self, unit: SimulatedUnit) -> None:
        self._unit = unit
        self._faults = Faults()
        self._stuck: dict[str, float] = {}

    def set_faults(self, faults: Faults) -> None:
        self._faults = faults
        measured = {name: value for name, value in self._unit.read().items() if name not in names.WRITTEN}
        self._stuck = (self._stuck or measured) if faults.frozen else {}

    @property
    def rating_kw(self) -> float:
        return self._unit.rating_kw

    def read(self) -> Mapping[str, float]:
        values = {**self._unit.read(), **self._stuck}
        if self._faults.reversed_sign:
            values |= {name: -values[name] for name in ("power_kw", "flow_kw") if name in values}
        if self._faults.asleep:
            values |= dict.fromkeys(_AC, math.nan) | {"asleep": 1.0}
        return values

    def write(self, point: str, value: float) -> None:
        self._unit.write(point, value)
