"""The one accounting of money, on the true curves, for plans, rules and back-tests alike."""

from collections.abc import Iterator

import numpy as np

from controller.dispatch.costs import cost_curves, emission_cost_per_kwh, fuel_per_h
from controller.dispatch.state import State
from controller.planning.schedule import Schedule, Vector
from controller.series.demand import demand_cost
from controller.site.assets import Commitment, Unit
from controller.site.schema import Site

# Earnings are negative, so that the parts add up to the cost.
PARTS = (
    "fuel",
    "starts",
    "emissions",
    "maintenance",
    "wear",
    "energy_bought",
    "energy_sold",
    "demand_charge",
    "shedding",
    "heat_shortage",
    "subsidies",
    "flexible_value",
)


def cost_parts(site: Site, schedule: Schedule, buy_price: Vector, sell_price: Vector, state: State) -> dict[str, float]:
    """`state` is that before the first step. A generator with `commitment` and no timer has long been stopped."""
    parts, hours, grid_kw = dict.fromkeys(PARTS, 0.0), schedule.hours, schedule.grid_kw
    for part, amount in (*_unit_costs(site, schedule, state), *_load_costs(site, schedule)):
        parts[part] += amount
    parts["energy_bought"] = float(np.maximum(grid_kw, 0) * buy_price @ hours)
    parts["energy_sold"] = float(np.minimum(grid_kw, 0) * sell_price @ hours)
    parts["demand_charge"] = demand_cost(site, schedule.time_s, schedule.step_s, grid_kw, state.month_peak_kw or 0)
    return parts


def depreciation(site: Site, schedule: Schedule) -> float:
    return sum(unit.depreciation_per_kwh * _delivered_kwh(schedule, name) for name, unit in _producers(site).items())


def start_count(site: Site, schedule: Schedule, state: State) -> int:
    committed = [name for name, generator in site.generators.items() if generator.commitment]
    return round(sum(float(_starts(name, schedule, state).sum()) for name in committed))


def fuel_used(site: Site, schedule: Schedule) -> dict[str, float]:
    """By generator or boiler that names a fuel, in that fuel's unit."""
    used = {}
    for name, generator in site.generators.items():
        if generator.cost.fuel:
            on = schedule.running[name]
            used[name] = float(fuel_per_h(generator.cost, schedule.power_kw[name]) * on @ schedule.hours)
    for name, boiler in site.boilers.items():
        if boiler.cost.fuel:
            used[name] = float(fuel_per_h(boiler.cost, schedule.heat_kw[name]) @ schedule.hours)
    return used


def _producers(site: Site) -> dict[str, Unit]:
    return {**site.units, **site.renewables}


def _delivered_kwh(schedule: Schedule, name: str) -> float:
    return float(np.maximum(schedule.power_kw[name], 0) @ schedule.hours)


def _unit_costs(site: Site, schedule: Schedule, state: State) -> Iterator[tuple[str, float]]:
    curves, hours = cost_curves(site), schedule.hours
    for name, unit in _producers(site).items():
        delivered_kwh = _delivered_kwh(schedule, name)
        yield "maintenance", unit.maintenance_cost_per_kwh * delivered_kwh
        yield "subsidies", -unit.subsidy_per_kwh * delivered_kwh
    for name, battery in site.batteries.items():
        yield "wear", battery.wear_cost_per_kwh * _delivered_kwh(schedule, name)
    for name, generator in site.generators.items():
        # Where a far step runs a unit for a fraction of its time, the output while it runs is higher.
        on, emission_price = schedule.running[name], emission_cost_per_kwh(site, generator)
        running_cost = float(curves[name].at(schedule.power_kw[name] / np.maximum(on, 1e-9)) * on @ hours)
        others = emission_price + generator.maintenance_cost_per_kwh - generator.subsidy_per_kwh
        yield "fuel", running_cost - others * _delivered_kwh(schedule, name)
        yield "emissions", emission_price * _delivered_kwh(schedule, name)
        if generator.commitment:
            yield "starts", _start_costs(name, generator.commitment, schedule, state)
    for name in site.boilers:
        if name not in state.unavailable:
            yield "fuel", float(curves[name].at(schedule.heat_kw[name]) @ hours)


def _load_costs(site: Site, schedule: Schedule) -> Iterator[tuple[str, float]]:
    hours = schedule.hours
    for name, load in site.loads.items():
        if load.shed and name in schedule.shed_kw:
            yield "shedding", load.shed.cost_per_kwh * float(schedule.shed_kw[name] @ hours)
        if load.flexible and name in schedule.flexible_kw:
            yield "flexible_value", -load.flexible.value_per_kwh * float(schedule.flexible_kw[name] @ hours)
    for name, kw in schedule.heat_shortage_kw.items():
        yield "heat_shortage", site.heat_loads[name].shortage_cost_per_kwh * float(kw @ hours)


def _starts(name: str, schedule: Schedule, state: State) -> Vector:
    return np.maximum(np.diff(schedule.running[name], prepend=float(name in state.running_for_minutes)), 0)


def _start_costs(name: str, commitment: Commitment, schedule: Schedule, state: State) -> float:
    starts = _starts(name, schedule, state)
    if commitment.cold_start_cost is None:
        return commitment.start_cost * float(starts.sum())
    stopped_minutes = 0.0 if name in state.running_for_minutes else state.stopped_for_minutes.get(name, np.inf)
    before_s = schedule.time_s[0] - 60 * stopped_minutes
    ran_until_s = np.where(schedule.running[name] > 0.5, schedule.time_s + schedule.step_s, before_s)
    off_s = schedule.time_s - np.append(before_s, np.maximum.accumulate(ran_until_s)[:-1])
    cold = off_s > 60 * commitment.cold_after_minutes + 1e-3
    return float(starts @ np.where(cold, commitment.cold_start_cost, commitment.start_cost))
