"""The only way to a write. It checks a decision against the site file and the raw readings, by plain arithmetic.

It shares no code with the solver or the step, so that one mistake cannot be made in both. A reference that fails is
dropped, never mended: the device keeps its last one, and in time reverts. Whatever else its asset was to be sent goes
ahead, unless it would start the unit on a setpoint that was refused.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

from controller.control.decision import Decision, Mode, Reference
from controller.control.snapshot import Snapshot
from controller.site.schema import PCC, Site
from drivers.readings import Quality, Write

ROUNDING = 1e-6
FREQUENCY_BAND = 0.01  # of nominal


class Refusal(NamedTuple):
    write: Write
    reason: str


@dataclass(frozen=True)
class Verdict:
    writes: tuple[Write, ...] = ()
    refusals: tuple[Refusal, ...] = ()


def guard(site: Site, snapshot: Snapshot, decision: Decision) -> Verdict:
    if not decision.live:
        return Verdict()
    check = _Check(site, snapshot, decision)
    writes, refusals = [], []
    for reference in decision.references:
        write = Write(reference.asset, reference.point, reference.value)
        if objection := check.objection(reference):
            refusals.append(Refusal(write, objection))
            check.refused.add(write.asset)
        else:
            writes.append(write)
    return Verdict(tuple(writes), tuple(refusals))


def withdrawals(writes: Iterable[Write]) -> tuple[Write, ...]:
    """What takes back the commands to the breaker among these writes. That is always safe."""
    commands = ("open_command", "close_request")
    return tuple(write._replace(value=0.0) for write in writes if write.point in commands and write.value)


@lru_cache(maxsize=4)
def _writable_points(site: Site) -> Mapping[str, frozenset[str]]:
    return {name: frozenset().union(*(box.writable for box in wired.device)) for name, wired in site.wired.items()}


def _outside(value: float, low: float, high: float) -> str | None:
    if low <= value <= high:
        return None
    slack = ROUNDING * max(1.0, abs(value))
    return None if low - slack <= value <= high + slack else f"{value:g} is outside {low:g} to {high:g}"


class _Check:
    """Each method gives its objection to a value, or None."""

    def __init__(self, site: Site, snapshot: Snapshot, decision: Decision) -> None:
        self.site, self.snapshot, self.decision = site, snapshot, decision
        self.writable = _writable_points(site)
        self.refused: set[str] = set()
        self.passed: set[tuple[str, str]] = set()
        self.closed = self.read(PCC, "breaker_closed") if site.grid else 0.0

    def read(self, asset: str, point: str) -> float | None:
        reading = self.snapshot.readings.get(asset, {}).get(point)
        good = reading is not None and reading.quality is Quality.GOOD and reading.value is not None
        return reading.value if reading and good and isfinite(reading.value or 0.0) else None

    def objection(self, reference: Reference) -> str | None:
        asset, point, value = reference[:3]
        wired = self.site.wired.get(asset)
        if wired is None or point not in _RULES:
            return "there is no such asset or point"
        if wired.device and self.snapshot.row_s is None and point not in self.writable[asset]:
            return "no device of it takes this point"
        if not isfinite(value):
            return "it is not a number"
        if (asset, point) in self.passed:
            return "the decision holds two values for it"
        self.passed.add((asset, point))
        if self.read(asset, "remote") == 0 and asset != PCC:
            return "it is in local or manual mode"
        if point.endswith(("_command", "_request", "_armed")) and value not in (0, 1):
            return "a command is 0 or 1"
        return _RULES[point](self, asset, value)

    def power(self, name: str, kw: float) -> str | None:
        site = self.site
        if generator := site.generators.get(name):
            return _outside(kw, generator.min_kw, generator.max_kw)
        if renewable := site.renewables.get(name):
            return _outside(kw, 0, renewable.max_kw) if renewable.curtailable else "it is not curtailable"
        if load := site.loads.get(name):
            if load.flexible:
                return _outside(kw, 0, load.flexible.block_kw * load.flexible.blocks)
            return _outside(kw, 0, float("inf"))
        return self.battery_power(name, kw) if name in site.batteries else "it takes no power reference"

    def battery_power(self, name: str, kw: float) -> str | None:
        battery, soc = self.site.batteries[name], self.read(name, "soc_percent")
        charge_kw, discharge_kw = battery.charge_max_kw, battery.discharge_max_kw
        if (limit_kw := self.read(name, "charge_limit_kw")) is not None and limit_kw >= 0:
            charge_kw = min(charge_kw, limit_kw)
        if (limit_kw := self.read(name, "discharge_limit_kw")) is not None and limit_kw >= 0:
            discharge_kw = min(discharge_kw, limit_kw)
        if soc is None or not -1 <= soc <= 101:
            if abs(kw) > ROUNDING and self.decision.mode is Mode.GRID_CONNECTED:
                return "its charge cannot be read"
        elif (kw > ROUNDING and soc <= battery.soc_min_percent) or (kw < -ROUNDING and soc >= battery.soc_max_percent):
            return f"its charge is at {soc:g}%"
        return _outside(kw, -charge_kw, discharge_kw)

    def flow(self, name: str, kw: float) -> str | None:
        site = self.site
        if name not in site.units or site.units[name].control != "ffc":
            return "it is not an FFC unit"
        area = site.areas[site.area_of(site.units[name])]
        if area.parent is not None:
            return None if area.tie_max_kw is None else _outside(kw, -area.tie_max_kw, area.tie_max_kw)
        if site.grid and self.closed != 0 and self.decision.mode in (Mode.GRID_CONNECTED, Mode.PLANNED_ISLANDING):
            return _outside(kw, -site.grid.export_max_kw, site.grid.import_max_kw)
        # In an island it only trims frequency.
        ratings_kw = sum(u.max_kw for u in site.generators.values()) + sum(
            u.discharge_max_kw for u in site.batteries.values()
        )
        return _outside(kw, -0.25 * ratings_kw, 0.25 * ratings_kw)

    def reactive(self, name: str, kvar: float) -> str | None:
        unit = self.site.units.get(name) or self.site.renewables.get(name)
        return _outside(kvar, unit.min_kvar, unit.max_kvar) if unit else "it has no reactive range"

    def heat(self, name: str, kw: float) -> str | None:
        if boiler := self.site.boilers.get(name):
            return _outside(kw, boiler.min_kw, boiler.max_kw)
        store = self.site.heat_stores.get(name)
        return _outside(kw, -store.charge_max_kw, store.discharge_max_kw) if store else "it takes no heat reference"

    def gain(self, name: str, gain: float) -> str | None:
        if (unit := self.site.units.get(name)) is None or self.site.reserve.islanding != "adjustable_droop":
            return "its droop is not adjustable"
        most = float("inf") if unit.droop_max_kw_per_hz is None else unit.droop_max_kw_per_hz
        return _outside(gain, unit.droop_min_kw_per_hz or 0.0, most)

    def flow_gain(self, name: str, gain: float) -> str | None:
        return _outside(gain, 0, float("inf")) if name in self.site.ffc_units.values() else "it is not an FFC unit"

    def frequency(self, name: str, hz: float) -> str | None:
        return _outside(
            hz, (1 - FREQUENCY_BAND) * self.site.frequency_hz, (1 + FREQUENCY_BAND) * self.site.frequency_hz
        )

    def run(self, name: str, on: float) -> str | None:
        if name not in self.site.units:
            return "it is not a unit"
        if on:
            return "its setpoint was refused" if name in self.refused and self.read(name, "running") == 0 else None
        holding = self.closed == 0 and self.read(name, "master") == 1 and not self.other_master(name)
        return "it is the island's only master" if holding and not self.has_droop(name) else None

    def master(self, name: str, on: float) -> str | None:
        if name not in self.site.units or not self.site.units[name].grid_forming:
            return "it is not grid-forming"
        if on:
            return "the site is on the grid" if self.closed == 1 and self.decision.mode is Mode.GRID_CONNECTED else None
        relieved = self.closed == 1 or self.read(name, "master") == 0 or self.other_master(name) or self.has_droop(name)
        return None if relieved else "nothing else would hold the island's frequency"

    def other_master(self, name: str) -> bool:
        """One that reports the role, or that has been given it and has no way to report it."""
        told = self.decision.master
        mute = told not in (None, name) and "master" not in self.snapshot.readings.get(told or "", {})
        return mute or any(self.read(other, "master") == 1 for other in self.site.units if other != name)

    def has_droop(self, name: str) -> bool:
        others = ((other, unit) for other, unit in self.site.units.items() if other != name)
        return any(unit.droop_kw_per_hz and self.read(other, "running") != 0 for other, unit in others)

    def opening(self, name: str, on: float) -> str | None:
        if name != PCC:
            return "it is not the PCC"
        if not on or self.decision.mode is Mode.BLACK_START:
            return None
        return None if self.decision.mode is Mode.PLANNED_ISLANDING else "no islanding is under way"

    def closing(self, name: str, on: float) -> str | None:
        if name != PCC:
            return "it is not the PCC"
        if not on:
            return None
        if self.decision.mode is not Mode.RESYNCHRONISING or self.closed != 0:
            return "the site is not resynchronising across an open breaker"
        if self.read(PCC, "grid_healthy") != 1:
            return "the grid is not known to be healthy"
        too_soon = self.decision.grid_healthy_for_s < self.site.control.reconnect_delay_s - 1e-3
        return "the grid has not been healthy for long enough" if too_soon else None

    def connection(self, name: str, on: float) -> str | None:
        if (load := self.site.loads.get(name)) is None:
            return "it is not a load"
        alarmed = any(alarm.key == f"{name}: shed" for alarm in self.decision.alarms)
        return None if on or load.shed or load.flexible or alarmed else "critical load is not cut without an alarm"

    def arming(self, name: str, on: float) -> str | None:
        load = self.site.loads.get(name)
        return None if load and (not on or (load.shed and load.shed.on_islanding)) else "it may not be armed"


_RULES: Mapping[str, Callable[[_Check, str, float], str | None]] = {
    "power_ref_kw": _Check.power,
    "flow_ref_kw": _Check.flow,
    "reactive_ref_kvar": _Check.reactive,
    "heat_ref_kw": _Check.heat,
    "droop_kw_per_hz": _Check.gain,
    "flow_droop_kw_per_hz": _Check.flow_gain,
    "frequency_ref_hz": _Check.frequency,
    "run_command": _Check.run,
    "master_command": _Check.master,
    "open_command": _Check.opening,
    "close_request": _Check.closing,
    "connect_command": _Check.connection,
    "shed_armed": _Check.arming,
}
