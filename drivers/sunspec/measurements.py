"""Which fields give each measured point.

A measurement is offered if its model is there, since a sleeping inverter shows no value in fields that it does have.
The rest are offered only if the device fills them.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from drivers.readings import Quality, Role
from drivers.sunspec.fields import Fields
from drivers.sunspec.models import INVERTERS, METERS

CHARGE_FIELDS = ("713.SoC", "802.SoC", "124.ChaState")
BATTERY_FAULT, STORAGE_ERROR = 99, 2
GRID_FORMING_BIT = 1


class State(IntEnum):
    """As models 101 to 113 number them. Model 701 counts from 0."""

    OFF = 1
    SLEEPING = 2
    STARTING = 3
    RUNNING = 4
    THROTTLED = 5
    STOPPING = 6
    FAULT = 7
    STANDBY = 8


class Source(NamedTuple):
    fields: tuple[str, ...]
    value: Callable[[], float | Quality]


def ac_fields(model_id: int) -> dict[str, tuple[str, ...]]:
    """By point, the fields that can give it, best first."""
    reactive = "Var" if model_id == 701 else "VAR" if model_id in METERS else "VAr"
    volts = ("LNV", "VL1") if model_id == 701 else ("PhV", "PhVphA") if model_id in METERS else ("PhVphA",)
    fields = {"power_kw": ("W",), "reactive_kvar": (reactive,), "frequency_hz": ("Hz",), "voltage_v": volts}
    return {point: tuple(f"{model_id}.{name}" for name in names) for point, names in fields.items()}


def ac_model(fields: Fields, role: Role | None) -> int | None:
    """One model only: a device that has both 103 and 113 is one inverter."""
    for family in (METERS, INVERTERS) if role in ("meter", "load") else (INVERTERS, METERS):
        if present := [model_id for model_id in family if model_id in fields.models]:
            return next((model_id for model_id in present if fields.has(f"{model_id}.W")), present[0])
    return None


def sources(fields: Fields, role: Role | None) -> dict[str, Source]:
    found: dict[str, Source] = {}
    model_id = ac_model(fields, role)
    if model_id:
        awake = fields.has(f"{model_id}.W")
        for point, names in ac_fields(model_id).items():
            if (name := fields.first(names)) or not awake:
                found[point] = _scaled(fields, name or names[0], 1000 if point.endswith(("_kw", "_kvar")) else 1)
    if role in ("meter", "load"):
        return found
    if role != "renewable":
        found = _storage(fields, role) | found
    if model_id in INVERTERS:
        found |= _states(fields, model_id or 0, role == "battery")
    if local := fields.first(("715.LocRemCtl", "802.LocRemCtl") if role != "renewable" else ("715.LocRemCtl",)):
        found["remote"] = _derived(fields, lambda mode: mode == 0, local)
    if model_id == 701 and fields.has("701.DERMode"):
        found["master"] = _derived(fields, lambda mode: int(mode) >> GRID_FORMING_BIT & 1, "701.DERMode")
    return found


def _storage(fields: Fields, role: Role | None) -> dict[str, Source]:
    found = {}
    listed = [name for name in CHARGE_FIELDS if fields.register(name) and role == "battery"]
    if charge := fields.first(CHARGE_FIELDS) or next(iter(listed), None):
        found["soc_percent"] = _scaled(fields, charge, 1)
    for point, current in (("charge_limit_kw", "802.AChaMax"), ("discharge_limit_kw", "802.ADisChaMax")):
        if fields.has(current, "802.V"):
            found[point] = _derived(fields, lambda amps, volts: amps * volts / 1000, current, "802.V")
    if fields.has("802.W"):
        found["power_kw"] = _scaled(fields, "802.W", 1000)  # DC, so an inverter's figure replaces it
    if fields.has("802.State"):
        found["fault"] = _derived(fields, lambda state: state == BATTERY_FAULT, "802.State")
    return found


def _states(fields: Fields, model_id: int, is_battery: bool) -> dict[str, Source]:
    power, state_field = f"{model_id}.W", "701.InvSt" if model_id == 701 else f"{model_id}.St"
    names = (power, state_field, "701.St") if model_id == 701 else (power, state_field)
    # A battery's inverter rests in standby until it is given something to do.
    ready = {State.RUNNING, State.THROTTLED, *((State.STANDBY, State.SLEEPING) if is_battery else ())}

    def state() -> float | None:
        number = fields.get(state_field)
        if number is not None and State.OFF <= number + (model_id == 701) <= State.STANDBY:
            return number + (model_id == 701)
        if fields.raw(power) is Quality.BAD:
            return None
        if not fields.has(power):
            return State.SLEEPING
        return State.OFF if model_id == 701 and fields.get("701.St") == 0 else State.RUNNING

    def flag(holds: Callable[[float], bool], *more: str) -> Source:
        return Source((*names, *more), lambda: Quality.BAD if (now := state()) is None else float(holds(now)))

    def faulted(now: float) -> bool:
        storage = fields.get("802.State") == BATTERY_FAULT or fields.get("713.Sta") == STORAGE_ERROR
        return now == State.FAULT or (is_battery and storage)

    return {
        "running": flag(lambda now: now in ready and fields.has(power)),
        "asleep": flag(lambda now: now == State.SLEEPING or (now != State.FAULT and not fields.has(power))),
        "fault": flag(faulted, *(("802.State", "713.Sta") if is_battery else ())),
    }


def _scaled(fields: Fields, name: str, divisor: float) -> Source:
    return _derived(fields, lambda value: value / divisor, name)


def _derived(fields: Fields, compute: Callable[..., float], *names: str) -> Source:
    def value() -> float | Quality:
        values = [fields.raw(name) for name in names]
        flaw = next((each for each in values if isinstance(each, Quality)), None)
        return flaw or float(compute(*values))

    return Source(names, value)
