"""Replays the loss of the grid in every step, and measures the room that is left for swings before and after it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.planning.check.findings import Findings
from controller.planning.horizon import Horizon
from controller.planning.schedule import ByName, Schedule, Vector
from controller.site.schema import PCC, tie_name

TINY = 1e-9


@dataclass(frozen=True)
class Room:
    """How far each unit's output could rise and fall."""

    up_kw: ByName
    down_kw: ByName


@dataclass(frozen=True)
class Swings:
    """Where the variation reserve is held."""

    by_unit_kw: ByName
    by_tie_kw: ByName
    shared_kw: Vector


def check_reserves(found: Findings, horizon: Horizon, schedule: Schedule, flows: ByName) -> None:
    reserve = horizon.site.reserve
    islanding = reserve.islanding != "none" and not horizon.islanded
    if reserve.ride_through_minutes and not horizon.islanded:
        _check_ride_through(found, horizon, schedule)
    if not (reserve.load_percent or reserve.renewable_percent or reserve.largest_unit or islanding or horizon.masters):
        return
    room, swings = _room(horizon, schedule), _swings(found, horizon, schedule)
    _check_swings(found, horizon, swings, room, flows)
    if islanding:
        _check_swings(found, horizon, swings, *_lose_the_grid(found, horizon, schedule, swings, room, flows))
    if reserve.largest_unit:
        _check_largest_unit(found, horizon, schedule, room, flows)


def _running(horizon: Horizon, schedule: Schedule, name: str) -> Vector:
    return schedule.running.get(name, np.full(horizon.size, float(horizon.in_service(name))))


def _room(horizon: Horizon, schedule: Schedule) -> Room:
    site, up_kw, down_kw = horizon.site, {}, {}
    for name, generator in site.generators.items():
        on, kw = schedule.running[name], schedule.power_kw[name]
        up_kw[name], down_kw[name] = generator.max_kw * on - kw, kw - generator.min_kw * on
    for name, battery in site.batteries.items():
        kw, soc, start = schedule.power_kw[name], schedule.soc_percent[name], horizon.state.soc_percent[name]
        charge_max_kw, discharge_max_kw = horizon.power_limits_kw(name)
        percent_kw = battery.capacity_kwh / 100 * 3600 / site.control.dispatch_interval_s
        spare = (soc - min(battery.soc_min_percent, start)) * battery.discharge_efficiency_percent / 100
        space = (max(battery.soc_max_percent, start) - soc) * 100 / battery.charge_efficiency_percent
        up_kw[name] = np.minimum(discharge_max_kw - kw, spare * percent_kw)
        down_kw[name] = np.minimum(charge_max_kw + kw, space * percent_kw)
    return Room(up_kw, down_kw)


def _swings(found: Findings, horizon: Horizon, schedule: Schedule) -> Swings:
    site, swing_kw, by_unit_kw = horizon.site, dict(horizon.variation_kw), {}
    for area in reversed(site.areas_from_root):
        if unit := site.ffc_units.get(area):
            by_unit_kw[unit] = swing_kw[area] * _running(horizon, schedule, unit)
            swing_kw[area] = swing_kw[area] - by_unit_kw[unit]
        if (parent := site.areas[area].parent) is not None:
            swing_kw[parent] = swing_kw[parent] + swing_kw[area]
    shared_kw = swing_kw.pop(site.root)
    if not horizon.masters:
        return Swings(by_unit_kw, swing_kw, shared_kw)
    led = np.zeros(horizon.size)
    for name in horizon.masters:
        leads = np.array([master == name for master in schedule.master]) * _running(horizon, schedule, name)
        by_unit_kw[name], led = by_unit_kw.get(name, 0.0) + shared_kw * leads, led + leads
        for area in horizon.ties_above(name):
            swing_kw[area] = np.maximum(swing_kw[area], shared_kw * leads)
    found.over("master", site.name, 1 - led, "units")
    return Swings(by_unit_kw, swing_kw, np.zeros(horizon.size))


def _check_swings(found: Findings, horizon: Horizon, swings: Swings, room: Room, flows: ByName) -> None:
    """A limit that is itself broken is reported elsewhere, so a reserve is never short by more than all of it."""
    site = horizon.site
    for side_kw in (room.up_kw, room.down_kw):
        left_kw = np.zeros(horizon.size)
        for name, kw in side_kw.items():
            if name in swings.by_unit_kw:
                found.over("variation_reserve", name, swings.by_unit_kw[name] - np.maximum(kw, 0))
            left_kw += np.maximum(kw - swings.by_unit_kw.get(name, 0.0), 0)
        found.over("variation_reserve", site.root, swings.shared_kw - left_kw)
    for area, swing_kw in swings.by_tie_kw.items():
        if (limit_kw := site.areas[area].tie_max_kw) is not None:
            found.over("variation_reserve", tie_name(area), swing_kw - np.maximum(limit_kw - np.abs(flows[area]), 0))


def _lose_the_grid(
    found: Findings, horizon: Horizon, schedule: Schedule, swings: Swings, room: Room, flows: ByName
) -> tuple[Room, ByName]:
    site, zero = horizon.site, np.zeros(horizon.size)
    lost_kw = schedule.grid_kw - sum(schedule.armed_kw.values(), zero)
    gains = _gains(horizon, schedule, swings, room, lost_kw)
    total_gain = sum(gains.values(), zero)
    fall = np.where(total_gain > TINY, lost_kw / np.maximum(total_gain, TINY), 0.0)
    found.over("islanding_reserve", PCC, np.abs(lost_kw - fall * total_gain))
    if site.reserve.islanding == "fixed_droop" and site.reserve.max_frequency_deviation_hz:
        beyond_hz = np.abs(fall) - site.reserve.max_frequency_deviation_hz
        found.over("frequency", PCC, beyond_hz * total_gain)
    pickup_kw = {name: gain * fall for name, gain in gains.items()}
    for name, kw in pickup_kw.items():
        found.outside("islanding_reserve", name, kw, -room.down_kw[name], room.up_kw[name])
    after = dict(flows)
    for name, kw in (pickup_kw | dict(schedule.armed_kw)).items():
        area: str | None = site.area_of(site.units.get(name) or site.loads[name])
        while area is not None:
            after[area], area = after[area] - kw, site.areas[area].parent
    for name, below in site.areas.items():
        if below.tie_max_kw is not None:
            found.over("islanding_reserve", tie_name(name), np.abs(after[name]) - below.tie_max_kw)
    up_kw = {name: kw - pickup_kw[name] for name, kw in room.up_kw.items()}
    return Room(up_kw, {name: kw + pickup_kw[name] for name, kw in room.down_kw.items()}), after


def _gains(horizon: Horizon, schedule: Schedule, swings: Swings, room: Room, lost_kw: Vector) -> Mapping[str, Vector]:
    site = horizon.site
    if site.reserve.islanding == "fixed_droop":
        in_force = {name: unit.droop_kw_per_hz for name, unit in site.units.items()} | {**horizon.state.droop_kw_per_hz}
        return {name: gain * _running(horizon, schedule, name) for name, gain in in_force.items()}
    margins_kw = {name: np.where(lost_kw > 0, room.up_kw[name], room.down_kw[name]) for name in site.units}
    kept_kw = {name: np.maximum(kw - swings.by_unit_kw.get(name, 0.0), 0) for name, kw in margins_kw.items()}
    # Where that is too little, the variation reserve gives way first.
    kept_total, whole_total = (sum(each.values(), np.zeros(horizon.size)) for each in (kept_kw, margins_kw))
    given_up = np.clip((np.abs(lost_kw) - kept_total) / np.maximum(whole_total - kept_total, TINY), 0, 1)
    return {name: kw + given_up * (margins_kw[name] - kw) for name, kw in kept_kw.items()}


def _check_largest_unit(found: Findings, horizon: Horizon, schedule: Schedule, room: Room, flows: ByName) -> None:
    site = horizon.site
    for lost in site.units:
        lack_kw = dict(flows)
        for area, below in site.areas.items():
            if below.parent is not None:
                lack_kw[below.parent] = lack_kw[below.parent] - flows[area]
        for name, unit in site.units.items():
            change_kw = schedule.power_kw[name] if name == lost else -room.up_kw[name]
            lack_kw[site.area_of(unit)] = lack_kw[site.area_of(unit)] + change_kw
        for area in reversed(site.areas_from_root):
            parent, limit_kw = site.areas[area].parent, site.areas[area].tie_max_kw
            if parent is None:
                limit_kw = site.grid.import_max_kw if site.grid and not horizon.islanded else 0.0
            limit_kw = np.inf if limit_kw is None else limit_kw
            found.over("largest_unit", lost, lack_kw[area] - limit_kw)
            if parent is not None:
                lack_kw[parent] = lack_kw[parent] + np.maximum(lack_kw[area], -limit_kw)


def _check_ride_through(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    site = horizon.site
    uncovered_kw = horizon.critical_kw - sum(
        unit.max_kw * schedule.running[name] for name, unit in site.generators.items()
    )
    short_kwh = uncovered_kw * site.reserve.ride_through_minutes / 60
    for name, battery in site.batteries.items():
        if horizon.in_service(name):
            spare = schedule.soc_percent[name] - min(battery.soc_min_percent, horizon.state.soc_percent[name])
            short_kwh -= spare / 100 * battery.capacity_kwh * battery.discharge_efficiency_percent / 100
    found.over("ride_through", PCC, short_kwh, "kWh")
