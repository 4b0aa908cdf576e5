"""What is to be planned: a site, its forecast, and the state that it starts from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from controller.dispatch.state import State
from controller.planning.schedule import Indices, Vector
from controller.planning.wires import Wires
from controller.series.clock import DAY_S, first_reached, to_wall
from controller.series.site import SiteSeries
from controller.site.assets import Battery, Flexible, HeatStore
from controller.site.problems import InputError, Problem
from controller.site.schema import ASSET_SECTIONS, Site

MAX_ASSET_STEPS = 2_000_000
INSTANT_S = 1e-3  # times closer than this are the same time


def usual_range_percent(store: Battery | HeatStore) -> tuple[float, float]:
    return (store.floor_percent, store.ceiling_percent) if isinstance(store, Battery) else (0.0, 100.0)


def starting_state(site: Site, state: State | None) -> State:
    """Fill what a plan's state may leave out: a store is half way up its range, and an engine has long been stopped."""
    state = state or State()
    stores: dict[str, Battery | HeatStore] = {**site.batteries, **site.heat_stores}
    halfway = {name: sum(usual_range_percent(store)) / 2 for name, store in stores.items()}
    idle = [name for name, unit in site.generators.items() if unit.commitment and name not in state.running_for_minutes]
    return replace(
        state,
        soc_percent={**halfway, **state.soc_percent},
        stopped_for_minutes={**dict.fromkeys(idle, np.inf), **state.stopped_for_minutes},
    )


@dataclass(frozen=True, eq=False)
class Horizon:
    site: Site
    series: SiteSeries
    state: State
    free_end: bool = False  # a store with no `end_soc_percent` may end at any charge
    integer_steps: int | None = None  # after this many steps, decisions may be fractions
    wires: Wires = field(default_factory=Wires)
    foresight: bool = True  # a rule has none: it may leave an unfinished day's quota, and be caught out by a ramp
    may_stop: bool = False  # a generator that should run may stop, where nothing can take its minimum output

    @classmethod
    def of(cls, site: Site, series: SiteSeries, state: State | None) -> "Horizon":
        assets = sum(len(getattr(site, section)) for section in ASSET_SECTIONS)
        if not len(series):
            raise InputError(Problem("the series has no rows to plan", "give at least one"))
        if assets * len(series) > MAX_ASSET_STEPS:
            size = f"{len(series):,} steps of {assets:,} assets are too many; the limit on their product"
            raise InputError(Problem(f"{size} is {MAX_ASSET_STEPS:,}", "plan a shorter time, or use longer steps"))
        state = starting_state(site, state)
        stated = {key: getattr(state, key) for key in ("buy_price", "sell_price", "schedule_kw")}
        overrides = {key: np.full(len(series), value) for key, value in stated.items() if value is not None}
        if state.ignore_schedule or state.islanded or site.grid is None:
            overrides["schedule_kw"] = None  # type: ignore[assignment]
        return cls(site, replace(series, **overrides), state)  # type: ignore[arg-type]

    @classmethod
    def for_a_rule(cls, site: Site, series: SiteSeries, state: State | None) -> "Horizon":
        return replace(cls.of(site, series, state), free_end=True, foresight=False)

    @property
    def size(self) -> int:
        return len(self.series)

    @cached_property
    def hours(self) -> Vector:
        return self.series.hours

    @cached_property
    def elapsed_s(self) -> Vector:
        """From the plan's start to each step's start."""
        elapsed: Vector = self.series.time - self.series.time[0]
        return elapsed

    @cached_property
    def whole(self) -> NDArray[np.bool_]:
        """The steps whose decisions are whole numbers."""
        return np.arange(self.size) < (self.size if self.integer_steps is None else self.integer_steps)

    @property
    def islanded(self) -> bool:
        return self.site.grid is None or self.state.islanded

    @cached_property
    def selling_pays_more(self) -> NDArray[np.bool_]:
        """The steps in which importing and exporting at once would pay, so that a direction must be chosen."""
        grid = self.site.grid
        both_ways = bool(grid and grid.import_max_kw and grid.export_max_kw) and not self.islanded
        return (self.series.sell_price > self.series.buy_price) & self.whole & both_ways

    @cached_property
    def stores(self) -> Mapping[str, Battery | HeatStore]:
        return {**self.site.batteries, **self.site.heat_stores}

    @cached_property
    def available_kw(self) -> Mapping[str, Vector]:
        return {name: self.series.available_kw[name] * self.in_service(name) for name in self.site.renewables}

    @cached_property
    def variation_kw(self) -> Mapping[str, Vector]:
        """Each area's own variation reserve."""
        site, reserve = self.site, self.site.reserve
        by_area = {area: np.zeros(self.size) for area in site.areas}
        for name, kw in self.series.load_kw.items():
            by_area[site.area_of(site.loads[name])] += np.maximum(kw, 0) * reserve.load_percent / 100
        for name, kw in self.available_kw.items():
            by_area[site.area_of(site.renewables[name])] += np.maximum(kw, 0) * reserve.renewable_percent / 100
        return by_area

    @cached_property
    def critical_kw(self) -> Vector:
        loads = (kw for name, kw in self.series.load_kw.items() if not self.site.loads[name].shed)
        return sum(loads, np.zeros(self.size))

    @cached_property
    def masters(self) -> tuple[str, ...]:
        """The units among which an island's master is chosen. A root's FFC unit needs no choosing."""
        if not self.islanded or self.site.root in self.site.ffc_units:
            return ()
        return tuple(name for name, unit in self.site.units.items() if unit.grid_forming and self.in_service(name))

    def in_service(self, name: str) -> bool:
        return name not in self.state.unavailable

    def power_limits_kw(self, name: str) -> tuple[float, float]:
        """A store's highest charge and discharge."""
        store = self.stores[name]
        return (store.charge_max_kw, store.discharge_max_kw) if self.in_service(name) else (0.0, 0.0)

    def headroom_kw(self, running: Collection[str]) -> Vector:
        """What is left when everything gives its most, after the load that cannot be shed and the upward reserve."""
        site, loads_kw = self.site, self.series.load_kw
        most_kw = sum(site.generators[name].max_kw for name in running)
        most_kw += sum(self.power_limits_kw(name)[1] for name in site.batteries)
        most_kw += site.grid.import_max_kw if site.grid and not self.islanded else 0.0
        taken_kw = [np.minimum(kw, 0) if site.loads[name].shed else kw for name, kw in loads_kw.items()]
        left_kw = np.full(self.size, most_kw) + sum(self.available_kw.values())
        return np.asarray(left_kw - sum(taken_kw) - sum(self.variation_kw.values()))

    def end_floor_percent(self, name: str) -> float | None:
        store, start = self.stores[name], self.state.soc_percent[name]
        if store.end_soc_percent is not None:
            return store.end_soc_percent
        if self.free_end or not self.in_service(name):
            return None
        low, high = usual_range_percent(store)
        return min(max(start, low), high)

    def recovery_percent(self, name: str) -> tuple[Vector, Vector]:
        """A store's range at each step's end. One that starts outside it moves back inside at full power."""
        store, start, elapsed_h = self.stores[name], self.state.soc_percent[name], np.cumsum(self.hours)
        (low, high), (charge_kw, discharge_kw) = usual_range_percent(store), self.power_limits_kw(name)
        rise = elapsed_h * charge_kw * store.charge_efficiency_percent / store.capacity_kwh
        fall = elapsed_h * discharge_kw * 1e4 / store.discharge_efficiency_percent / store.capacity_kwh
        return np.minimum(low, start + rise), np.maximum(high, start - fall)

    @cached_property
    def days(self) -> tuple[Indices, Indices, Vector]:
        """For each local day in which a step starts: its first step, the step after its last, and its two midnights."""
        numbers, first = np.unique(to_wall(self.series.time, self.site.zone) // DAY_S, return_index=True)
        midnights = first_reached(np.append(numbers, numbers + 1) * DAY_S, self.site.zone).reshape(2, -1)
        return first, np.append(first[1:], self.size), midnights.T

    @cached_property
    def delivered_kwh(self) -> Mapping[str, float]:
        """To each flexible load so far today. Where the state does not say, it has kept pace with its quota."""
        begins, ends = self.days[2][0]
        gone = float((self.series.time[0] - begins) / (ends - begins))
        on_pace = {
            name: gone * (load.flexible.daily_kwh or 0) for name, load in self.site.loads.items() if load.flexible
        }
        return on_pace | dict(self.state.delivered_kwh)

    def quotas_kwh(self, name: str, flexible: Flexible) -> Vector:
        """What is due in each of `days`. Of a day that goes on after the plan, the planned part owes its share."""
        first, stop, midnights = self.days
        owed_kwh, begins, ends = np.full(len(first), flexible.daily_kwh or 0.0), midnights[:, 0].copy(), midnights[:, 1]
        owed_kwh[0], begins[0] = max(owed_kwh[0] - self.delivered_kwh[name], 0), self.series.time[0]
        due: Vector = owed_kwh * (np.minimum(self.series.edges[stop], ends) - begins) / (ends - begins)
        return due if self.foresight else due * (self.series.edges[stop] >= ends - INSTANT_S)

    def ties_above(self, name: str) -> list[str]:
        """The areas from a unit's own up to, but without, the root."""
        areas, area = [], self.site.area_of(self.site.units[name])
        while (parent := self.site.areas[area].parent) is not None:
            areas.append(area)
            area = parent
        return areas
