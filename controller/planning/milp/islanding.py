"""Readiness to lose the grid: unit and tie limits must hold after droop has shared out the lost exchange."""

from collections.abc import Mapping

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.reserves import Limits, require_shared_room
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Vector
from controller.site.assets import Battery, Generator
from controller.site.schema import Site

OVER_KW = 1e-5
STEEPEST_RATIO = 1e4
EXACT_ROUNDS = 4


def add_islanding_reserve(model: Model, horizon: Horizon, plant: Variables, limits: Limits) -> None:
    site, size, hours = horizon.site, horizon.size, horizon.hours
    _add_armed_loads(model, horizon, plant)
    uncovered_kw = model.slack(Rank.ISLANDING, hours) - model.slack(Rank.ISLANDING, hours)
    lost_kw = plant.flow_kw[site.root] - total(plant.armed_kw.values(), size) - uncovered_kw
    armed_kw = _by_subtree(site, plant.armed_kw, size)
    flow_kw = {area: plant.flow_kw[area] - armed_kw[area] for area in limits.inflow_kw}
    if site.reserve.islanding == "fixed_droop":
        _add_fixed_droop(model, horizon, plant, limits, lost_kw, flow_kw)
    else:
        _add_adjustable_droop(model, horizon, plant, limits, lost_kw, flow_kw)


def _add_armed_loads(model: Model, horizon: Horizon, plant: Variables) -> None:
    for name, load in horizon.site.loads.items():
        if load.shed and load.shed.on_islanding and not load.flexible:
            # A relay drops all of its load or none, so arming is whole even where shedding is not.
            demand_kw, served_kw = np.maximum(horizon.series.load_kw[name], 0), plant.drawn_kw[name]
            served_kw = served_kw - np.minimum(horizon.series.load_kw[name], 0)
            armed, dropped_kw = model.variables(horizon.size, 0, 1, horizon.whole), model.variables(horizon.size)
            model.require(
                dropped_kw <= served_kw,
                dropped_kw <= demand_kw * armed,
                dropped_kw >= served_kw - demand_kw * (1 - armed),
            )
            plant.armed_kw[name] = dropped_kw


def _by_subtree(site: Site, by_asset: Mapping[str, Linear], size: int) -> dict[str, Linear]:
    assets = {**site.units, **site.loads}
    terms: dict[str, list[Linear]] = {area: [] for area in site.areas}
    for name, amount in by_asset.items():
        terms[site.area_of(assets[name])].append(amount)
    sums: dict[str, Linear] = {}
    for area in reversed(site.areas_from_root):
        sums[area] = total([*terms[area], *(sums[child] for child in site.children[area])], size)
    return sums


def _add_fixed_droop(
    model: Model, horizon: Horizon, plant: Variables, limits: Limits, lost_kw: Linear, flow_kw: Mapping[str, Linear]
) -> None:
    """A unit picks up its gain times the fall in frequency, while it runs. That product is exact for a binary."""
    site, size = horizon.site, horizon.size
    gains = {name: horizon.state.droop_kw_per_hz.get(name, unit.droop_kw_per_hz) for name, unit in site.units.items()}
    gains = {name: gain for name, gain in gains.items() if gain and horizon.in_service(name)}
    rise_max_hz, fall_max_hz = _widest_hz(horizon, plant, gains)
    fall_hz, pickup_kw = model.variables(size, -rise_max_hz, fall_max_hz), {}
    for name, gain in gains.items():
        on, felt_hz = plant.running[name], fall_hz
        if not on.is_constant:
            felt_hz = model.variables(size, -rise_max_hz, fall_max_hz)
            for part_hz, share in ((felt_hz, on), (fall_hz - felt_hz, 1 - on)):
                model.require(part_hz <= fall_max_hz * share, -part_hz <= rise_max_hz * share)
        pickup_kw[name] = gain * felt_hz
        after_kw = plant.power_kw[name] + pickup_kw[name]
        model.require(after_kw <= limits.high_kw[name], after_kw >= limits.low_kw[name])
    if not (limits.shared_up_kw.is_constant and limits.shared_down_kw.is_constant):
        require_shared_room(
            model, horizon, limits, {name: plant.power_kw[name] + pickup_kw.get(name, 0.0) for name in site.units}
        )
    below_kw = _by_subtree(site, pickup_kw, size)
    model.equate(below_kw[site.root], lost_kw)
    for area, before_kw in flow_kw.items():
        after_kw, over_kw = before_kw - below_kw[area], model.slack(Rank.ISLANDING, horizon.hours)
        model.require(after_kw <= limits.inflow_kw[area] + over_kw, -after_kw <= limits.outflow_kw[area] + over_kw)


def _widest_hz(horizon: Horizon, plant: Variables, gains: Mapping[str, float]) -> tuple[Vector, Vector]:
    """The most that frequency could rise and fall. The closer these are, the closer the relaxation is to the truth."""
    site, size, grid = horizon.site, horizon.size, horizon.site.grid
    if not gains or grid is None:
        return np.zeros(size), np.zeros(size)
    spans_hz = {name: _range_kw(site.units[name]) / gain for name, gain in gains.items()}
    always = [name for name in gains if plant.running[name].is_constant]
    widest_hz = min(
        max(spans_hz.values()), site.reserve.max_frequency_deviation_hz or np.inf, *map(spans_hz.__getitem__, always)
    )
    least_gain = sum(gains[name] for name in always) or min(gains.values())
    armed_kw = sum((np.maximum(horizon.series.load_kw[name], 0) for name in plant.armed_kw), np.zeros(size))
    lost_kw = grid.export_max_kw + armed_kw, np.full(size, grid.import_max_kw)
    return np.minimum(widest_hz, lost_kw[0] / least_gain), np.minimum(widest_hz, lost_kw[1] / least_gain)


def _range_kw(unit: Generator | Battery) -> float:
    return unit.max_kw - unit.min_kw if isinstance(unit, Generator) else unit.charge_max_kw + unit.discharge_max_kw


def _add_adjustable_droop(
    model: Model, horizon: Horizon, plant: Variables, limits: Limits, lost_kw: Linear, flow_kw: Mapping[str, Linear]
) -> None:
    """Units share by margin. On import, a tie's flow falls towards its outflow limit; on export, the reverse."""
    site, size = horizon.site, horizon.size
    up_kw = _by_subtree(site, {name: limits.high_kw[name] - plant.power_kw[name] for name in site.units}, size)
    down_kw = _by_subtree(site, {name: plant.power_kw[name] - limits.low_kw[name] for name in site.units}, size)
    model.require(
        up_kw[site.root] >= lost_kw + limits.shared_up_kw, down_kw[site.root] >= limits.shared_down_kw - lost_kw
    )
    for area, flow in flow_kw.items():
        _add_margin_tie(model, horizon, plant, flow + limits.outflow_kw[area], up_kw[area], up_kw[site.root], lost_kw)
        _add_margin_tie(
            model, horizon, plant, limits.inflow_kw[area] - flow, down_kw[area], down_kw[site.root], -lost_kw
        )


def _add_margin_tie(
    model: Model,
    horizon: Horizon,
    plant: Variables,
    room_kw: Linear,
    below_kw: Linear,
    margin_kw: Linear,
    lost_kw: Linear,
) -> None:
    """Keep `room >= lost * below / margin`, which is `room >= ratio * lost` for `(below - room) / (margin - lost)`.

    The balance fixes that ratio unless commitment, curtailment or shedding move it, so it is read off each answer
    that breaks the limit. At first it binds only under that answer's commitment. Later it binds always and only ever
    rises, so that the rounds end, and on the safe side.
    """
    room_kw = room_kw + model.slack(Rank.ISLANDING, horizon.hours)
    model.require(room_kw >= 0)
    switches = [on for on in plant.running.values() if not on.is_constant]
    most_lost_kw = sum(map(_range_kw, horizon.site.units.values()))
    ratios, exact_rounds = np.zeros(horizon.size), EXACT_ROUNDS if switches else 0

    def repair(solution: Vector) -> bool:
        nonlocal exact_rounds
        room, below, margin, lost = (each.at(solution) for each in (room_kw, below_kw, margin_kw, lost_kw))
        broken = (lost > OVER_KW) & (lost * below / np.maximum(margin, OVER_KW) > room + OVER_KW) & horizon.whole
        needed = np.minimum((below - room) / np.maximum(margin - lost, 1e-9), STEEPEST_RATIO)
        steps = np.flatnonzero(broken & (needed > ratios))
        if not len(steps):
            return False
        if exact_rounds:
            changes = total((on + on.at(solution).round() * (1 - 2 * on) for on in switches), horizon.size)
            model.require((room_kw - needed * (lost_kw - most_lost_kw * changes))[steps] >= 0)
            exact_rounds -= 1
        else:
            ratios[steps] = needed[steps] * np.where(ratios[steps] > 0, 1.01, 1)
            model.require(room_kw[steps] >= ratios[steps] * lost_kw[steps])
            model.restricted |= bool(switches)
        model.restricted |= _net_load_or_reach_is_chosen(horizon)
        return True

    model.repairs.append(repair)


def _net_load_or_reach_is_chosen(horizon: Horizon) -> bool:
    site = horizon.site
    return bool(
        site.batteries
        or horizon.wires.losses_kw
        or any(renewable.curtailable for renewable in site.renewables.values())
        or any(load.shed or load.flexible for load in site.loads.values())
    )
