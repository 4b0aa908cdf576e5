"""Batteries and heat stores."""

import numpy as np

from controller.dispatch.costs import delivery_cost_per_kwh
from controller.planning.horizon import Horizon, usual_range_percent
from controller.planning.milp.exclusion import exclude_when_needed
from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
from controller.site.assets import Battery, HeatStore


def add_stores(model: Model, horizon: Horizon, plant: Variables) -> None:
    size, hours = horizon.size, horizon.hours
    for name, store in horizon.stores.items():
        charge_max_kw, discharge_max_kw = horizon.power_limits_kw(name)
        charge_kw, discharge_kw = model.variables(size, 0, charge_max_kw), model.variables(size, 0, discharge_max_kw)
        stored_kwh = _stored_kwh(model, horizon, name)
        before_kwh = stored_kwh.previous(horizon.state.soc_percent[name] * store.capacity_kwh / 100)
        if isinstance(store, HeatStore):
            before_kwh = before_kwh * (1 - store.loss_percent_per_h / 100) ** hours
        gained_kwh = charge_kw * (hours * store.charge_efficiency_percent / 100)
        spent_kwh = discharge_kw * (hours * 100 / store.discharge_efficiency_percent)
        plant.storage_rows[name] = model.equate(stored_kwh, before_kwh + gained_kwh - spent_kwh)
        plant.stored_kwh[name], plant.charge_kw[name] = stored_kwh, charge_kw
        exclude_when_needed(model, horizon, charge_kw, charge_max_kw, discharge_kw, discharge_max_kw)
        # Among equals: cycle less, and be fuller sooner, which is the safer way to be wrong about the future.
        model.prefer_less(2 * hours * discharge_kw)
        model.prefer_less(-hours / hours.sum() * stored_kwh)
        if isinstance(store, Battery):
            plant.power_kw[name] = discharge_kw - charge_kw
            plant.running[name] = Linear.of(np.full(size, float(horizon.in_service(name))))
            model.minimise(delivery_cost_per_kwh(store) * hours * discharge_kw)
        else:
            plant.heat_kw[name] = discharge_kw - charge_kw


def add_battery_reach(model: Model, horizon: Horizon, plant: Variables) -> None:
    """How far each battery could go for a reserve: as far as its charge would last until the next dispatch."""
    hold_h = horizon.site.control.dispatch_interval_s / 3600
    for name, battery in horizon.site.batteries.items():
        stored_kwh, percent_kwh, start = (
            plant.stored_kwh[name],
            battery.capacity_kwh / 100,
            horizon.state.soc_percent[name],
        )
        charge_max_kw, discharge_max_kw = horizon.power_limits_kw(name)
        bottom, top = min(battery.soc_min_percent, start), max(battery.soc_max_percent, start)
        out_per_h = battery.discharge_efficiency_percent / 100 / hold_h
        in_per_h = 100 / battery.charge_efficiency_percent / hold_h
        least_out_kw = (min(battery.floor_percent, start) - bottom) * percent_kwh * out_per_h
        least_in_kw = (top - max(battery.ceiling_percent, start)) * percent_kwh * in_per_h
        out_kw, in_kw = (stored_kwh - bottom * percent_kwh) * out_per_h, (top * percent_kwh - stored_kwh) * in_per_h
        power_kw = plant.power_kw[name]
        plant.high_kw[name] = _reach(model, discharge_max_kw, least_out_kw, power_kw, out_kw)
        plant.low_kw[name] = -_reach(model, charge_max_kw, least_in_kw, -power_kw, in_kw)


def _reach(model: Model, rating_kw: float, least_extra_kw: float, power_kw: Linear, extra_kw: Linear) -> Linear:
    """The lesser of the rating and the planned power plus what the charge left over could add."""
    if least_extra_kw >= 2 * rating_kw:
        return Linear.of(np.full(len(power_kw), rating_kw))
    reach_kw = model.variables(len(power_kw), -np.inf, rating_kw)
    model.require(reach_kw <= power_kw + extra_kw, reach_kw >= power_kw)
    return reach_kw


def _stored_kwh(model: Model, horizon: Horizon, name: str) -> Linear:
    store, start = horizon.stores[name], horizon.state.soc_percent[name]
    (low, high), percent_kwh = usual_range_percent(store), store.capacity_kwh / 100
    stored_kwh = model.variables(horizon.size, min(low, start) * percent_kwh, max(high, start) * percent_kwh)
    if not low <= start <= high:
        lowest, highest = horizon.recovery_percent(name)
        late_kwh = model.slack(Rank.END_CHARGE, horizon.hours)
        model.require(stored_kwh + late_kwh >= lowest * percent_kwh, stored_kwh - late_kwh <= highest * percent_kwh)
    if (floor := horizon.end_floor_percent(name)) is not None:
        model.require(stored_kwh[-1] + model.slack(Rank.END_CHARGE, np.ones(1)) >= floor * percent_kwh)
    return stored_kwh
