"""Room for swings of load and renewables, for the loss of a unit, and charge to ride through an outage."""

from collections.abc import Mapping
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
    """Whichever unit trips, the others and the grid can take over its output through the ties."""
    site, size = horizon.site, horizon.size
    rooms: dict[str, list[Linear]] = {area: [] for area in site.areas}
    for name, unit in site.units.items():
        rooms[site.area_of(unit)].append(plant.high_kw[name] - plant.power_kw[name])
    room_kw, help_kw, limits_kw = {}, {}, {name: area.tie_max_kw for name, area in site.areas.items()}
    limits_kw[site.root] = site.grid.import_max_kw if site.grid and not horizon.islanded else 0.0
    for area in reversed(site.areas_from_root):
        room_kw[area], help_kw[area] = model.variables(size), model.variables(size)
        model.equate(room_kw[area], total([*rooms[area], *(help_kw[child] for child in site.children[area])], size))
        model.require(help_kw[area] <= room_kw[area])
        if area != site.root and (limit_kw := limits_kw[area]) is not None:
            model.require(help_kw[area] <= limit_kw + plant.flow_kw[area])
    for name in site.units:
        left_kw = model.slack(Rank.VARIATION, horizon.hours) - plant.high_kw[name]
        for area in (*horizon.ties_above(name), site.root):
            left_kw += room_kw[area]
            if (limit_kw := limits_kw[area]) is not None:
                model.require(left_kw + limit_kw - plant.flow_kw[area] >= 0)
            left_kw -= help_kw[area]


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
        require_shared_room(model, horizon, limits, plant.power_kw)


def require_shared_room(model: Model, horizon: Horizon, limits: Limits, power_kw: Mapping[str, Linear]) -> None:
    up_kw = total((limits.high_kw[name] - power_kw[name] for name in horizon.site.units), horizon.size)
    down_kw = total((power_kw[name] - limits.low_kw[name] for name in horizon.site.units), horizon.size)
    model.require(up_kw >= limits.shared_up_kw, down_kw >= limits.shared_down_kw)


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
    model.equate(total(roles.values(), size) + model.slack(Rank.ISLANDING, horizon.hours), 1)
    for name, role in roles.items():
        if not plant.running[name].is_constant:
            model.require(role <= plant.running[name])
        held_kw = _while(model, role, swing_kw, most_kw)
        _hold(model, horizon, plant, limits, name, held_kw, most_kw)
        for area in horizon.ties_above(name):
            if (limit_kw := horizon.site.areas[area].tie_max_kw) is not None:
                left_kw = limit_kw - _kept(model, horizon, held_kw, most_kw)
                model.require(plant.flow_kw[area] <= left_kw, -plant.flow_kw[area] <= left_kw)
    plant.master = roles
