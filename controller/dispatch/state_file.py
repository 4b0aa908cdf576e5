"""Checks the content of a state file against its site, and collects every fault."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from numbers import Real
from typing import Any

from controller.site.problems import MAX_PROBLEMS, listed, suggest
from controller.site.schema import Site
from controller.site.section import LARGEST_NUMBER

Keys = tuple[str, ...]
ANY, NON_NEGATIVE = (-LARGEST_NUMBER, LARGEST_NUMBER), (0.0, LARGEST_NUMBER)
NUMBERS = {
    "schedule_kw": ANY,
    "buy_price": ANY,
    "sell_price": ANY,
    "month_peak_kw": NON_NEGATIVE,
    "peak_cap_kw": NON_NEGATIVE,
    "source_voltage_pu": (0.5, 1.5),
    "interval_s": (0.001, 86_400.0),
}
BY_PHASE = {"load_kw": "phase_kw", "load_kvar": "phase_kvar", "power_factor": "power_factor"}
TIMERS = ("stopped_for_minutes", "running_for_minutes")
# Leaving out a supply errs on the safe side, so it gets a note. Leaving out a demand does not, so it is refused.
IF_LEFT_OUT = {"load_kw": None, "heat_kw": None, "available_kw": "it counts as 0", "soc_percent": "it stays idle"}
OVER_RATING = 1.5  # beyond this, an available output is in the wrong unit


@dataclass(frozen=True)
class Table:
    """A key that maps names to numbers."""

    what: str
    names: frozenset[str]
    span: tuple[float, float] = ANY
    required: frozenset[str] = frozenset()


@lru_cache(maxsize=16)
def _tables(site: Site) -> Mapping[str, Table]:
    loads, batteries, units = frozenset(site.loads), frozenset(site.batteries), frozenset(site.units)
    renewables, heat_loads = frozenset(site.renewables), frozenset(site.heat_loads)
    given_loads = frozenset(name for name, load in site.loads.items() if not load.flexible)
    return {
        "load_kw": Table("load", loads, required=given_loads),
        "load_kvar": Table("load", loads),
        "power_factor": Table("load", loads, (0.01, 1)),
        "pinned_kvar": Table("generator, battery or renewable", units | renewables),
        "available_kw": Table("renewable", renewables, required=renewables),
        "heat_kw": Table("heat load or store", heat_loads.union(site.heat_stores), required=heat_loads),
        "soc_percent": Table("battery or heat store", batteries.union(site.heat_stores), (0, 100), batteries),
        "running_for_minutes": Table("generator", frozenset(site.generators), NON_NEGATIVE),
        "stopped_for_minutes": Table("generator", frozenset(site.generators), NON_NEGATIVE),
        "delivered_kwh": Table("flexible load", loads - given_loads, NON_NEGATIVE),
        "stored_value_per_kwh": Table("battery", batteries),
        "charge_limit_kw": Table("battery", batteries, NON_NEGATIVE),
        "discharge_limit_kw": Table("battery", batteries, NON_NEGATIVE),
        "pinned_kw": Table("generator, battery or boiler", units.union(site.boilers)),
        "droop_kw_per_hz": Table("generator or battery", units, NON_NEGATIVE),
        "flow_droop_kw_per_hz": Table("FFC unit", frozenset(site.ffc_units.values()), NON_NEGATIVE),
    }


class StateReader:
    def __init__(self, site: Site, complete: bool) -> None:
        self.site, self.complete, self.tables = site, complete, _tables(site)
        self.faults: list[tuple[Keys, str, str]] = []
        self.by_phase: dict[str, dict[str, tuple[float, ...]]] = {}

    def read(self, content: object) -> dict[str, Any]:
        """The fields of a `State`. They are sound only if `faults` stays empty."""
        if not isinstance(content, Mapping):
            self._fault((), "a state is a mapping of keys", 'write it as {"load_kw": {"NAME": 100}}')
            return {}
        values: dict[str, Any] = {
            key: self._value(str(key), value) for key, value in content.items() if value is not None
        }
        self._check_together(values)
        if self.complete:
            values["notes"] = self._left_out(content, values.get("unavailable", frozenset()))
        if factors := values.get("power_factor"):
            alike = {name: (factor,) * 3 for name, factor in factors.items()}
            self.by_phase["power_factor"] = alike | self.by_phase.get("power_factor", {})
        return values | self.by_phase

    def _fault(self, keys: Keys, message: str, fix: str) -> None:
        self.faults.append((keys, message, fix))

    def _value(self, key: str, value: object) -> object:
        if key in self.tables:
            return self._table(key, value)
        if key in NUMBERS:
            return self._number((key,), value, NUMBERS[key])
        others = {"unavailable": self._out, "islanded": self._switch, "master": self._master, "time": self._time}
        if key in others:
            return others[key](value)
        self._fault((key,), "a state has no such key", suggest(key, [*self.tables, *NUMBERS, *others]))
        return None

    def _table(self, key: str, content: object) -> dict[str, float]:
        table = self.tables[key]
        if not isinstance(content, Mapping):
            example = min(table.names, default="NAME")
            self._fault((key,), f"this must give a number for each {table.what}", f'write it as {{"{example}": 50}}')
            return {}
        numbers, (low, high) = {}, table.span
        for written, value in content.items():
            name = str(written)
            if len(self.faults) >= MAX_PROBLEMS:
                break
            if name not in table.names:
                self._fault((key, name), f"the site has no {table.what} of this name", suggest(name, table.names))
            elif type(value) is float and low <= value <= high:
                numbers[name] = value
            elif key in BY_PHASE and isinstance(value, list | tuple):
                numbers[name] = self._phases(key, name, value)
            else:
                numbers[name] = self._number((key, name), value, table.span)
        return numbers

    def _phases(self, key: str, name: str, given: Sequence[object]) -> float:
        if len(given) != 3:
            self._fault((key, name), f"this lists {len(given)} phase(s)", "write one number, or three: [a, b, c]")
        phases = tuple(self._number((key, name), value, self.tables[key].span) for value in given[:3])
        self.by_phase.setdefault(BY_PHASE[key], {})[name] = phases
        return sum(phases)

    def _number(self, keys: Keys, value: object, span: tuple[float, float]) -> float:
        if (type(value) is float or type(value) is int) and span[0] <= value <= span[1]:
            return float(value)
        if isinstance(value, str):  # as a spreadsheet or a template quotes it
            try:
                value = float(value)
            except ValueError:
                self._fault(keys, f"{value!r:.40} is not a number", "write it like 1234.5, with no unit or comma")
                return 0.0
        if isinstance(value, bool) or not isinstance(value, Real) or value != value:
            shown = "an empty value" if value is None else f"{value!r:.40}"
            self._fault(keys, f"{shown} is not a number", "write a number such as 12.5")
        elif value < span[0] or not value <= span[1]:
            self._fault(keys, "this is out of range", f"write a number from {span[0]:g} to {span[1]:g}")
        else:
            return float(value)
        return 0.0

    def _out(self, value: object) -> frozenset[str]:
        given = [value] if isinstance(value, str) else value
        if not isinstance(given, list | tuple | set | frozenset):
            self._fault(("unavailable",), "this must be a list of names", 'write it as ["NAME"]')
            return frozenset()
        site, names = self.site, frozenset(map(str, given))
        known = {*site.units, *site.renewables, *site.boilers, *site.heat_stores}
        for name in sorted(names - known)[:MAX_PROBLEMS]:
            self._fault(("unavailable",), f"the site has no unit {name!r:.60}", suggest(name, known))
        return names

    def _switch(self, value: object) -> bool:
        word = str(value).lower()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            self._fault(("islanded",), f"{value!r:.40} is neither true nor false", "write true or false")
        return word in ("true", "yes", "on", "1")

    def _master(self, value: object) -> str:
        name = str(value)
        if name not in self.site.units:
            self._fault(("master",), "the site has no such generator or battery", suggest(name, self.site.units))
        return name

    def _time(self, value: object) -> datetime | None:
        try:
            time = datetime.fromisoformat(str(value))
        except ValueError:
            self._fault(("time",), f"{value!r:.40} is not a time", "write it like 2026-03-01T14:00:00+01:00")
            return None
        return time if time.tzinfo else time.replace(tzinfo=self.site.zone)

    def _check_together(self, values: Mapping[str, Any]) -> None:
        site = self.site
        _drop_idle_timers(*(values.get(key, {}) for key in TIMERS))
        for key, other in (TIMERS, ("power_factor", "load_kvar")):
            for name in filter(values.get(other, ()).__contains__, values.get(key, ())):
                self._fault((key, name), f"it is also in {other}", "keep only one")
        for name, kw in values.get("available_kw", {}).items():
            if abs(kw) > OVER_RATING * (rating := site.renewables[name].max_kw):
                self._fault(("available_kw", name), f"{kw:g} is far beyond its rating of {rating:g} kW", "write kW")
        for name, kw in values.get("heat_kw", {}).items():
            store = site.heat_stores.get(name)
            span = (-store.charge_max_kw, store.discharge_max_kw) if store else NON_NEGATIVE
            self._number(("heat_kw", name), kw, span)
        for name, kw in values.get("pinned_kw", {}).items():
            if battery := site.batteries.get(name):
                self._number(("pinned_kw", name), kw, (-battery.charge_max_kw, battery.discharge_max_kw))
            else:
                self._number(("pinned_kw", name), kw, (0, (site.generators.get(name) or site.boilers[name]).max_kw))
        if site.grid is None and values.get("schedule_kw"):
            self._fault(("schedule_kw",), "the site has no grid to exchange with", "remove it, or add grid to the site")

    def _left_out(self, content: Mapping[str, object], unavailable: frozenset[str]) -> tuple[str, ...]:
        notes = []
        for key, assumption in IF_LEFT_OUT.items():
            required, given = self.tables[key].required, content.get(key) or {}
            if not (required and isinstance(given, Mapping)) or given.keys() >= required:
                continue
            missing = listed(sorted(required.difference(map(str, given), unavailable)))
            if missing and assumption:
                notes.append(f"the state gives no {key} for {missing}, so {assumption}")
            elif missing:
                self._fault((key,), f"there is no value for {missing}", f"add each under {key}, even if it is 0")
        return tuple(notes)


def _drop_idle_timers(stopped: dict[str, float], running: dict[str, float]) -> None:
    """An export often lists both timers of every unit, with 0 in the one that is not counting."""
    for name in stopped.keys() & running.keys():
        if bool(stopped[name]) != bool(running[name]):
            del (running if stopped[name] else stopped)[name]
