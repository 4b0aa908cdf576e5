"""The whole model of a horizon, and the schedule that a solution of it stands for."""

from collections.abc import Mapping

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.balance import add_balance
from controller.planning.milp.generators import add_generators, add_ramps
from controller.planning.milp.grid import add_grid
from controller.planning.milp.heat import add_heat
from controller.planning.milp.islanding import add_islanding_reserve
from controller.planning.milp.linear import Linear
from controller.planning.milp.loads import add_loads, add_renewables
from controller.planning.milp.model import Model
from controller.planning.milp.reserves import add_largest_unit_reserve, add_ride_through, add_variation_reserve
from controller.planning.milp.storage import add_battery_reach, add_stores
from controller.planning.milp.tightening import add_tightening
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Schedule, Vector

FAMILIES = (add_generators, add_stores, add_ramps, add_renewables, add_loads, add_grid, add_balance, add_heat)
NOISE_KW = 1e-7


def build(horizon: Horizon) -> tuple[Model, Variables]:
    model, plant = Model(), Variables()
    for add in FAMILIES:
        add(model, horizon, plant)
    add_tightening(model, horizon, plant)
    _add_reserves(model, horizon, plant)
    return model, plant


def _add_reserves(model: Model, horizon: Horizon, plant: Variables) -> None:
    reserve = horizon.site.reserve
    islanding = reserve.islanding != "none" and not horizon.islanded
    if reserve.load_percent or reserve.renewable_percent or reserve.largest_unit or islanding or horizon.masters:
        add_battery_reach(model, horizon, plant)
        limits = add_variation_reserve(model, horizon, plant)
        if islanding:
            add_islanding_reserve(model, horizon, plant, limits)
        if reserve.largest_unit:
            add_largest_unit_reserve(model, horizon, plant)
    if reserve.ride_through_minutes and not horizon.islanded:
        add_ride_through(model, horizon, plant)


def schedule_from(horizon: Horizon, plant: Variables, solution: Vector) -> Schedule:
    site, series = horizon.site, horizon.series

    def value(expression: Linear) -> Vector:
        values = expression.at(solution)
        return np.where(np.abs(values) < NOISE_KW, 0.0, values)

    def values(expressions: Mapping[str, Linear]) -> dict[str, Vector]:
        return {name: value(expression) for name, expression in expressions.items()}

    running = {name: value(plant.running[name]) for name in site.generators}
    running = {name: np.where(horizon.whole, on.round(), on) for name, on in running.items()}
    return Schedule(
        time_s=series.time,
        step_s=series.duration_s,
        grid_kw=value(plant.flow_kw[site.root]),
        power_kw=values(plant.power_kw),
        running=running,
        soc_percent={
            name: 100 * kwh / horizon.stores[name].capacity_kwh for name, kwh in values(plant.stored_kwh).items()
        },
        shed_kw={name: kw for name, kw in values(plant.shed_kw).items() if site.loads[name].shed or kw.any()},
        flexible_kw={name: value(plant.drawn_kw[name]) for name, load in site.loads.items() if load.flexible},
        heat_kw=values(plant.heat_kw),
        heat_shortage_kw=values(plant.heat_shortage_kw),
        armed_kw=values(plant.armed_kw),
        losses_kw=value(plant.losses_kw) if horizon.wires.losses_kw else None,
        master=_masters(horizon, plant, solution),
    )


def _masters(horizon: Horizon, plant: Variables, solution: Vector) -> tuple[str | None, ...]:
    """The solver picks any unit that has the room. A hand-over is a risk, so the role moves only when it must."""
    if not horizon.masters:
        return ()
    swing_kw, able = sum(horizon.variation_kw.values()), {}
    for name in horizon.masters:
        power_kw = plant.power_kw[name].at(solution)
        room_kw = np.minimum(plant.high_kw[name].at(solution) - power_kw, power_kw - plant.low_kw[name].at(solution))
        for area in horizon.ties_above(name):
            if (limit_kw := horizon.site.areas[area].tie_max_kw) is not None:
                room_kw = np.minimum(room_kw, limit_kw - np.abs(plant.flow_kw[area].at(solution)))
        chosen = plant.master[name].at(solution) > 0.5 if plant.master else False
        able[name] = (((room_kw >= swing_kw - NOISE_KW) & (plant.running[name].at(solution) > 0.5)) | chosen).tolist()
    masters, master = [], horizon.state.master
    for step in range(horizon.size):
        if master not in able or not able[master][step]:
            master = next((name for name in able if able[name][step]), None)
        masters.append(master)
    return tuple(masters)
