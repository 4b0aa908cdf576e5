"""Everything that a schedule breaks: the balance and the grid here, units and reserves in their own modules."""

from collections.abc import Mapping

import numpy as np

from controller.planning.check.findings import Findings
from controller.planning.check.reserves import check_reserves
from controller.planning.check.units import check_generators, check_ramps, check_stores
from controller.planning.horizon import Horizon
from controller.planning.plan import Violation
from controller.planning.schedule import Schedule, Vector
from controller.site.schema import PCC, tie_name


def check(horizon: Horizon, schedule: Schedule) -> tuple[Violation, ...]:
    found, flows = Findings(horizon), flows_kw(horizon, schedule)
    for family in (check_generators, check_ramps, check_stores, _check_profiles, _check_flexible, _check_heat):
        family(found, horizon, schedule)
    _check_flows(found, horizon, schedule, flows)
    check_reserves(found, horizon, schedule, flows)
    return found.violations


def drawn_kw(horizon: Horizon, schedule: Schedule) -> dict[str, Vector]:
    served = {name: kw - schedule.shed_kw.get(name, 0.0) for name, kw in horizon.series.load_kw.items()}
    return served | dict(schedule.flexible_kw)


def flows_kw(horizon: Horizon, schedule: Schedule) -> dict[str, Vector]:
    """What each area, with all below it, needs from its parent."""
    site = horizon.site
    flows = {area: np.zeros(horizon.size) for area in site.areas}
    for name, kw in drawn_kw(horizon, schedule).items():
        flows[site.area_of(site.loads[name])] += kw
    for name, unit in {**site.units, **site.renewables}.items():
        flows[site.area_of(unit)] -= schedule.power_kw[name]
    for area in reversed(site.areas_from_root):
        if (parent := site.areas[area].parent) is not None:
            flows[parent] += flows[area]
    if schedule.losses_kw is not None:
        flows[site.root] += schedule.losses_kw
    return flows


def _check_flows(found: Findings, horizon: Horizon, schedule: Schedule, flows: Mapping[str, Vector]) -> None:
    site, grid_kw = horizon.site, schedule.grid_kw
    found.over("deficit", site.root, flows[site.root] - grid_kw)
    found.over("surplus", site.root, grid_kw - flows[site.root])
    for name, area in site.areas.items():
        if area.tie_max_kw is not None:  # what a tie cannot carry is left over, or lacking, behind it
            found.over("deficit", tie_name(name), flows[name] - area.tie_max_kw)
            found.over("surplus", tie_name(name), -flows[name] - area.tie_max_kw)
    if site.grid is None or horizon.islanded:
        found.over("grid_limit", PCC, np.abs(grid_kw))
    else:
        found.outside("grid_limit", PCC, grid_kw, -site.grid.export_max_kw, site.grid.import_max_kw)
    if horizon.series.schedule_kw is not None:
        found.over("schedule", PCC, np.abs(grid_kw - horizon.series.schedule_kw))
    powers = {**schedule.power_kw, **drawn_kw(horizon, schedule)}
    for limit in horizon.wires.limits:
        excess = np.zeros(horizon.size)
        excess[limit.steps] = limit.constant + sum(powers[name][limit.steps] * w for name, w in limit.per_kw.items())
        found.over("network", limit.name, excess)


def _check_profiles(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    site = horizon.site
    for name, available_kw in horizon.available_kw.items():
        lowest_kw = np.minimum(available_kw, 0) if site.renewables[name].curtailable else available_kw
        found.outside("output_limit", name, schedule.power_kw[name], lowest_kw, available_kw)
    for name, shed_kw in schedule.shed_kw.items():
        demand_kw, shed = np.maximum(horizon.series.load_kw[name], 0), site.loads[name].shed
        found.outside("shed_limit", name, shed_kw, 0, demand_kw)
        if shed is None:
            found.over("critical_load", name, shed_kw)
        elif not shed.partial:
            found.over("all_or_nothing", name, np.minimum(shed_kw, demand_kw - shed_kw))


def _check_flexible(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    for name, load in horizon.site.loads.items():
        if flexible := load.flexible:
            kw = schedule.flexible_kw[name]
            nearest_kw = np.clip(np.round(kw / flexible.block_kw), 0, flexible.blocks) * flexible.block_kw
            found.over("whole_blocks", name, np.abs(kw - nearest_kw))
            if flexible.daily_kwh:
                first, stop, _ = horizon.days
                short_kwh = np.zeros(horizon.size)
                short_kwh[stop - 1] = horizon.quotas_kwh(name, flexible) - np.add.reduceat(kw * horizon.hours, first)
                found.over("daily_quota", name, short_kwh, "kWh")


def _check_heat(found: Findings, horizon: Horizon, schedule: Schedule) -> None:
    site = horizon.site
    for name, boiler in site.boilers.items():
        on = horizon.in_service(name)
        found.outside("output_limit", name, schedule.heat_kw[name], boiler.min_kw * on, boiler.max_kw * on)
    if site.heat_loads or site.heat_stores:
        lacking_kw = -sum(schedule.heat_kw.values(), np.zeros(horizon.size))
        for name, kw in horizon.series.heat_kw.items():
            found.outside("shed_limit", name, schedule.heat_shortage_kw[name], 0, np.maximum(kw, 0))
            lacking_kw += np.maximum(kw, 0) - schedule.heat_shortage_kw[name]
        for name, generator in site.generators.items():
            if generator.heat:
                lacking_kw -= schedule.power_kw[name] / generator.heat.power_to_heat
        found.over("heat_balance", site.name, lacking_kw)
