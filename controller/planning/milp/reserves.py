"""Room for swings of load and renewables, for the loss of a unit, and charge to ride through an outage."""

from dataclasses import dataclass

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Vector


@dataclass
class Limits:
    """What the variation reserve leaves. The islanding reserve must fit inside it."""

    low_kw: dict[str, Linear]
    high_kw: dict[str, Linear]
    inflow_kw: dict[str, Linear]  # the most that each limited tie may carry into its area
    outflow_kw: dict[str, Linear]
    shared_up_kw: Linear  # what the running units hold between them
    shared_down_kw: Linear


def add_variation_reserve(model: Model, horizon: Horizon, plant: Variables) -> Limits:
    """An area's swing stays with its FFC unit while that runs. Otherwise it crosses the tie to the parent."""
    site, size = horizon.site, horizon.size
    nothing = Linear.of(np.zeros(size))
    limits = Limits(dict(plant.low_kw), dict(plant.high_kw), {}, {}, nothing, nothing)
    most_kw = dict(horizon.variation_kw)
    swing_kw = {area: Linear.of(kw) for area, kw in most_kw.items()}
    for name in reversed(site.areas_from_root):
        area, swing, most = site.areas[name], swing_kw[name], most_kw[name]
        if (unit := site.ffc_units.get(name)) and most.any():
            _hold(model, horizon, plant, limits, unit, _while(model, plant.running[unit], swing, most), most)
            swing = _while(model, 1 - plant.running[unit], swing, most)
            most = swing.constant if swing.is_constant else most
        if area.parent is None:
            _hold_at_the_root(model, horizon, plant, limits, swing, most)
            continue
        swing_kw[area.parent], most_kw[area.parent] = swing_kw[area.parent] + swing, most_kw[area.parent] + most
        if area.tie_max_kw is not None:
            limits.inflow_kw[name] = area.tie_max_kw - _kept(model, horizon, swing, most)
            limits.outflow_kw[name] = area.tie_max_kw - _kept(model, horizon, swing, most)
            if most.any():
                flow_kw = plant.flow_kw[name]
                model.require(flow_kw <= limits.inflow_kw[name], -flow_kw <= limits.outflow_kw[name])
    return limits


def add_largest_unit_reserve(model: Model, horizon: Horizon, plant: Variables) -> None:
    """Whichever unit trips, the others and the grid can take over its output."""
    site, size = horizon.site, horizon.size
    room_kw = model.variables(size, -np.inf)
    rooms = [plant.high_kw[name] - plant.power_kw[name] for name in site.units]
    if site.grid and not horizon.islanded:
        rooms.append(site.grid.import_max_kw - plant.flow_kw[site.root])
    model.equate(room_kw, total(rooms, size) + model.slack(Rank.VARIATION, horizon.hours))
    model.require(*(room_kw >= plant.high_kw[name] for name in site.units))


def add_ride_through(model: Model, horizon: Horizon, plant: Variables) -> None:
    """The batteries can carry, for the stated time, the critical load that the running generators could not."""
    site, size = horizon.site, horizon.size
    usable_kwh = []
    for name, battery in site.batteries.items():
        bottom = min(battery.soc_min_percent, horizon.state.soc_percent[name])
        above_kwh = plant.stored_kwh[name] - bottom * battery.capacity_kwh / 100
        usable_kwh.append(above_kwh * (horizon.in_service(name) * battery.discharge_efficiency_percent / 100))
    uncovered_kw = horizon.critical_kw - total((plant.high_kw[name] for name in site.generators), size)
    short_kwh = model.slack(Rank.ISLANDING, horizon.hours)
    model.require(total(usable_kwh, size) + short_kwh >= uncovered_kw * (site.reserve.ride_through_minutes / 60))


def _while(model: Model, on: Linear, amount_kw: Linear, most_kw: Vector) -> Linear:
    """At least `amount_kw` in the steps when `on`, and at least zero in the others."""
    if on.is_constant:
        return amount_kw * on.constant
    if amount_kw.is_constant:
        return on * amount_kw.constant
    product_kw = model.variables(len(on))
    model.require(product_kw >= amount_kw - most_kw * (1 - on))
    return product_kw


def _kept(model: Model, horizon: Horizon, asked_kw: Linear, most_kw: Vector) -> Linear:
    """A reserve in one direction, less what has to be given up."""
    if not most_kw.any():
        return asked_kw
    kept_kw = asked_kw - model.slack(Rank.VARIATION, horizon.hours, most_kw)
    if not asked_kw.is_constant:
        model.require(kept_kw >= 0)
    return kept_kw


def _hold(
    model: Model, horizon: Horizon, plant: Variables, limits: Limits, name: str, held_kw: Linear, most_kw: Vector
) -> None:
    limits.high_kw[name] -= _kept(model, horizon, held_kw, most_kw)
    limits.low_kw[name] += _kept(model, horizon, held_kw, most_kw)
    model.require(plant.power_kw[name] <= limits.high_kw[name], plant.power_kw[name] >= limits.low_kw[name])


def _hold_at_the_root(
    model: Model, horizon: Horizon, plant: Variables, limits: Limits, swing_kw: Linear, most_kw: Vector
) -> None:
    if horizon.masters:
        _choose_master(model, horizon, plant, limits, swing_kw, most_kw)
    elif most_kw.any():
        limits.shared_up_kw = _kept(model, horizon, swing_kw, most_kw)
        limits.shared_down_kw = _kept(model, horizon, swing_kw, most_kw)
        output_kw = total((plant.power_kw[name] for name in limits.high_kw), horizon.size)
        model.require(
            output_kw + limits.shared_up_kw <= total(limits.high_kw.values(), horizon.size),
            output_kw - limits.shared_down_kw >= total(limits.low_kw.values(), horizon.size),
        )


def _choose_master(
    model: Model, horizon: Horizon, plant: Variables, limits: Limits, swing_kw: Linear, most_kw: Vector
) -> None:
    """One running grid-forming unit follows the whole swing (Ma et al., equation 2)."""
    size = horizon.size
    if not most_kw.any():
        if not any(plant.running[name].is_constant for name in horizon.masters):
            running = total((plant.running[name] for name in horizon.masters), size)
            model.require(running + model.slack(Rank.ISLANDING, horizon.hours) >= 1)
        return
    roles = {name: model.variables(size, 0, 1, horizon.whole) for name in horizon.masters}
    # With no master at all the whole reserve is lost too, so this must not be the cheaper way out.
    model.equate(total(roles.values(), size) + model.slack(Rank.ISLANDING, horizon.hours), 1)
    for name, role in roles.items():
        if not plant.running[name].is_constant:
            model.require(role <= plant.running[name])
        _hold(model, horizon, plant, limits, name, _while(model, role, swing_kw, most_kw), most_kw)
    plant.master = roles
