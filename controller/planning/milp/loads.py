"""Renewables and loads: curtailment, shedding, and flexible loads in blocks."""

import numpy as np

from controller.dispatch.costs import delivery_cost_per_kwh
from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Vector
from controller.site.assets import Flexible, Shed


def add_renewables(model: Model, horizon: Horizon, plant: Variables) -> None:
    for name, renewable in horizon.site.renewables.items():
        available_kw = horizon.available_kw[name]
        if renewable.curtailable:  # an idle turbine's own draw cannot be curtailed
            plant.power_kw[name] = model.variables(horizon.size, np.minimum(available_kw, 0), available_kw)
        else:
            plant.power_kw[name] = Linear.of(available_kw)
        if cost := delivery_cost_per_kwh(renewable):
            model.minimise(cost * horizon.hours * (available_kw > 0) * plant.power_kw[name])


def add_loads(model: Model, horizon: Horizon, plant: Variables) -> None:
    for name, load in horizon.site.loads.items():
        if load.flexible:
            plant.drawn_kw[name] = _flexible_kw(model, horizon, plant, name, load.flexible)
            continue
        demand_kw = horizon.series.load_kw[name]
        if load.shed:
            plant.shed_kw[name] = _shed_kw(model, horizon, load.shed, np.maximum(demand_kw, 0))
        else:
            plant.shed_kw[name] = model.slack(Rank.BALANCE, horizon.hours, np.maximum(demand_kw, 0))
        plant.drawn_kw[name] = demand_kw - plant.shed_kw[name]


def _shed_kw(model: Model, horizon: Horizon, shed: Shed, demand_kw: Vector) -> Linear:
    shed_kw = demand_kw * model.variables(horizon.size, 0, np.sign(demand_kw), horizon.whole & (not shed.partial))
    model.minimise(shed.cost_per_kwh * horizon.hours * shed_kw)
    model.prefer_less(3 * horizon.hours * shed_kw)
    model.shedding.append(horizon.hours * shed_kw)
    return shed_kw


def _flexible_kw(model: Model, horizon: Horizon, plant: Variables, name: str, flexible: Flexible) -> Linear:
    drawn_kw = flexible.block_kw * model.variables(horizon.size, 0, flexible.blocks, horizon.whole)
    drawn_kwh = drawn_kw * horizon.hours
    model.minimise(-flexible.value_per_kwh * drawn_kwh)
    if flexible.daily_kwh is not None:
        first, stop, _ = horizon.days
        due_kwh, daily_kwh = horizon.quotas_kwh(name, flexible), drawn_kwh.sums(first, stop)
        plant.quota_rows[name] = model.require(daily_kwh + model.slack(Rank.QUOTA, np.ones(len(first))) >= due_kwh)
        if not flexible.value_per_kwh:  # more is worth nothing, so only what whole blocks make unavoidable
            block_kwh = flexible.block_kw * np.maximum.reduceat(horizon.hours, first)
            model.require(daily_kwh <= due_kwh + (1 - 1e-4) * block_kwh)
    return drawn_kw
