"""A simulated unit as a SunSpec device. Fields that the simulation has nothing to say about are not implemented."""

import math
from collections.abc import Callable, Collection, Mapping

from drivers.device import Device, SunSpec
from drivers.modbus.registers import Register, scaled
from drivers.modbus.requests import BAD_VALUE, ExceptionReplyError
from drivers.sunspec.chain import BASES, MARKER
from drivers.sunspec.models import INVERTERS, METERS, UNDERSTOOD, Model, fields_of
from sim_devices.modbus.bank import Extent, encoded, fitting_exponent
from sim_devices.modbus.faults import Faults
from sim_devices.modbus.sensors import Sensors
from sim_devices.modbus.sunspec_controls import Controls
from sim_devices.unit import SimulatedUnit

BATTERY_V = 800
_INVERTER = (103, 120, 121, 701, 702)
_WATTS = ("W", "VAr", "Var", "VAR", "WSet", "VarSet")
_OFF, _SLEEPING, _RUNNING, _FAULT = 1, 2, 4, 7


def usual_models(points: Collection[str]) -> list[int]:
    if "connected" in points or {"available_kw", "power_ref_kw", "soc_percent"}.isdisjoint(points):
        return [203]
    models = [*_INVERTER, 704, *([124, 713, 802] if "soc_percent" in points else [123])]
    return sorted(models + [711] * ("droop_kw_per_hz" in points) + [715] * ("available_kw" not in points))


class SunSpecBank:
    def __init__(self, device: Device, unit: SimulatedUnit, clock: Callable[[], float]) -> None:
        choices = device.sunspec or SunSpec()
        self._sensors = Sensors(unit)
        self._controls = Controls(self._sensors, clock)
        self._moving = False
        self.extents: dict[str, Extent] = {}
        self._registers: dict[str, Register] = {}
        self._fixed: dict[str, bytes] = {}
        self._factors: dict[str, str] = {}  # by field, its scale factor
        self._scaled_by: dict[str, list[Register]] = {}
        models = [each for each in choices.models or usual_models(unit.read()) if each in UNDERSTOOD - {1}]
        address = self._add_fixed("marker", BASES[0] if choices.base is None else choices.base, MARKER)
        for model_id in (1, *models):
            address = self._add_model(model_id, address)
        self._add_fixed("end", address, b"\xff\xff\0\0")
        texts = {"Mn": "mgcc", "Md": "simulated meter" if set(models) <= set(METERS) else "simulated inverter"}
        for name, text in (texts | {"SN": f"SIM{device.endpoint.unit_id:04}"}).items():
            self._fixed[f"1.{name}"] = text.encode().ljust(2 * fields_of(1)[name].size, b"\0")

    def _add_fixed(self, name: str, address: int, data: bytes) -> int:
        self.extents[name], self._fixed[name] = Extent("holding", address, len(data) // 2, False), data
        return address + len(data) // 2

    def _add_model(self, model_id: int, address: int) -> int:
        fields = fields_of(model_id)
        model = Model(model_id, address, sum(field.size for field in fields.values()) - 2)
        for short_name, field in fields.items():
            name = f"{model_id}.{short_name}"
            register = model.register(short_name)
            if register is None or short_name in ("ID", "L"):
                header = {"ID": model.id, "L": model.length}.get(short_name, 0)
                self._add_fixed(name, address + field.offset, header.to_bytes(2 * field.size))
                continue
            writable = field.writable and name in self._controls.settings and ".Ctl1." not in name
            self.extents[name] = Extent("holding", register.address, field.size, writable)
            self._registers[name] = register
            if field.scale_factor:
                self._factors[name] = factor = f"{model_id}.{field.scale_factor}"
                self._scaled_by.setdefault(factor, []).append(register)
        return address + 2 + model.length

    def set_faults(self, faults: Faults) -> None:
        self._sensors.set_faults(faults)
        self._controls.set_faults(faults)
        self._moving = faults.moving_scale_factors

    def load(self, names: Collection[str]) -> Mapping[str, bytes]:
        values = self._values({int(name.partition(".")[0]) for name in names if name in self._registers})
        loaded = {}
        for name in names:
            if name in self._fixed:
                loaded[name] = self._fixed[name]
                continue
            value = values.get(name)
            if value is not None and name in self._factors:
                value = scaled(value, -int(values[self._factors[name]]))
            loaded[name] = encoded(self._registers[name], value)
        return loaded

    def store(self, values: Mapping[str, bytes]) -> None:
        factors = self._values({int(name.partition(".")[0]) for name in values})
        written = {}
        for name, data in values.items():
            register = self._registers[name]
            raw = register.codec.decode(data)
            if (raw, raw) in register.sentinels:
                raise ExceptionReplyError(BAD_VALUE)
            written[name] = scaled(raw, int(factors[self._factors[name]]) if name in self._factors else 0)
        self._controls.take(written)

    def tick(self) -> None:
        self._controls.tick()

    def _values(self, model_ids: Collection[int]) -> dict[str, float]:
        points, values = self._sensors.read(), dict(self._controls.settings)
        for model_id in model_ids:
            shown = _shown(model_id, points, 1000 * self._sensors.rating_kw)
            values |= {f"{model_id}.{name}": value for name, value in shown.items() if value is not None}
        for factor, registers in self._scaled_by.items():
            if int(factor.partition(".")[0]) in model_ids:
                sizes = [(each, self._size(each.name, values[each.name])) for each in registers if each.name in values]
                if sizes:
                    values[factor] = fitting_exponent(sizes, -3 - ("K_SF" in factor))
        return values

    def _size(self, name: str, value: float) -> float:
        """What a field's scale factor must leave room for, so that it stays put."""
        field = name.rpartition(".")[2].removesuffix("Rvrt")
        size = abs(value) if math.isfinite(value) else 0
        if self._moving and name not in self._controls.settings:
            return size
        if field in _WATTS:
            return max(size, 1050 * self._sensors.rating_kw)
        if field.endswith("ChaMax") and field.startswith("A"):
            return max(size, 1050 * self._sensors.rating_kw / BATTERY_V)
        return max(size, 100 if field.endswith(("Pct", "WRte", "SoC", "ChaState")) else 60 if field == "Hz" else 0)


def _shown(model_id: int, points: Mapping[str, float], rating_w: float) -> dict[str, float | None]:
    """A model's read-only fields."""

    def times(point: str, factor: float = 1) -> float | None:
        return points[point] * factor if point in points else None

    charge, state = points.get("soc_percent"), _state(points)
    local = 1 - points.get("remote", 1)
    if model_id in (*INVERTERS, *METERS):
        reactive, volts = times("reactive_kvar", 1000), times("voltage_v")
        shown = {"W": times("power_kw", 1000), "Hz": times("frequency_hz")}
        shown |= dict.fromkeys(("VAr", "Var", "VAR"), reactive) | dict.fromkeys(("PhV", "PhVphA", "LNV"), volts)
        if model_id == 701:
            return shown | {"St": state == _RUNNING, "InvSt": state - 1, "DERMode": times("master", 2)}
        return shown | {"St": None if state == _SLEEPING else state}
    by_model: dict[int, dict[str, float | None]] = {
        120: {"DERTyp": 4 if charge is None else 82, "WRtg": rating_w},
        121: {"WMax": rating_w},
        124: {"WChaMax": rating_w, "ChaState": charge},
        702: {"WMaxRtg": rating_w, "WMax": rating_w},
        713: {"SoC": charge, "Sta": 2 * points.get("fault", 0)},
        715: {"LocRemCtl": local},
        802: {
            "SoC": charge,
            "LocRemCtl": local,
            "State": 99 if points.get("fault") else 3,
            "V": BATTERY_V,
            "AChaMax": times("charge_limit_kw", 1000 / BATTERY_V),
            "ADisChaMax": times("discharge_limit_kw", 1000 / BATTERY_V),
        },
    }
    return by_model.get(model_id, {})


def _state(points: Mapping[str, float]) -> int:
    if points.get("fault"):
        return _FAULT
    return _SLEEPING if points.get("asleep") else _RUNNING if points.get("running", 1) else _OFF
