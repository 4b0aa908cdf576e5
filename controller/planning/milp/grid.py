"""The exchange with the grid: prices, an agreed schedule, and each month's demand charge."""

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.exclusion import exclude
from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Vector
from controller.series.demand import demand_weights, months_of
from controller.site.assets import Grid


def add_grid(model: Model, horizon: Horizon, plant: Variables) -> None:
    grid, series, size, hours = horizon.site.grid, horizon.series, horizon.size, horizon.hours
    if grid is None or horizon.islanded:
        plant.import_kw = plant.export_kw = plant.flow_kw[horizon.site.root] = Linear.of(np.zeros(size))
        return
    import_kw, export_kw = model.variables(size, 0, grid.import_max_kw), model.variables(size, 0, grid.export_max_kw)
    plant.import_kw, plant.export_kw = import_kw, export_kw
    grid_kw = plant.flow_kw[horizon.site.root] = import_kw - export_kw
    model.minimise(series.buy_price * hours * import_kw - series.sell_price * hours * export_kw)
    if len(steps := np.flatnonzero(horizon.selling_pays_more)):
        taken_kw, given_kw = _most_taken_and_given_kw(horizon)
        in_kw, out_kw = np.clip(taken_kw, 0, grid.import_max_kw), np.clip(given_kw, 0, grid.export_max_kw)
        plant.importing = exclude(model, steps, import_kw, in_kw, export_kw, out_kw)
    if series.schedule_kw is not None:
        over_kw, under_kw = model.slack(Rank.SCHEDULE, hours), model.slack(Rank.SCHEDULE, hours)
        model.equate(grid_kw - over_kw + under_kw, series.schedule_kw)
    if grid.demand_charge_per_kw:
        _add_demand_charge(model, horizon, grid, plant)


def _most_taken_and_given_kw(horizon: Horizon) -> tuple[Vector, Vector]:
    """The closer these are to what the site can really do, the less a fraction of a direction gains."""
    site, zero = horizon.site, np.zeros(horizon.size)
    taken_kw = zero + sum(horizon.power_limits_kw(name)[0] for name in site.batteries)
    taken_kw += sum(load.flexible.block_kw * load.flexible.blocks for load in site.loads.values() if load.flexible)
    given_kw = zero + sum(horizon.power_limits_kw(name)[1] for name in site.batteries)
    given_kw += sum(unit.max_kw for name, unit in site.generators.items() if horizon.in_service(name))
    profiles = [(site.loads[name], kw, bool(site.loads[name].shed)) for name, kw in horizon.series.load_kw.items()]
    for asset, drawn_kw, optional in (
        *profiles,
        *((unit, -horizon.available_kw[name], unit.curtailable) for name, unit in site.renewables.items()),
    ):
        # Behind a tie or a network's limit, even a critical load may have to be left unserved.
        certain = not optional and site.area_of(asset) == site.root and not site.network
        taken_kw += drawn_kw if certain else np.maximum(drawn_kw, 0)
        given_kw -= drawn_kw if certain else np.minimum(drawn_kw, 0)
    return (2 * (taken_kw + given_kw),) * 2 if horizon.wires.losses_kw else (taken_kw, given_kw)


def _add_demand_charge(model: Model, horizon: Horizon, grid: Grid, plant: Variables) -> None:
    series, zone = horizon.series, horizon.site.zone
    interval, step, weight, month = demand_weights(series.time, series.duration_s, grid.demand_interval_minutes, zone)
    paid_kw = np.zeros(month[-1] - month[0] + 1)
    paid_kw[0] = horizon.state.month_peak_kw or 0.0
    plant.peak_kw = model.variables(len(paid_kw), paid_kw)
    plant.month = months_of(series.time, zone) - month[0]
    bounds = np.searchsorted(interval, np.arange(len(month) + 1))
    mean_kw = (plant.import_kw[step] * weight).sums(bounds[:-1], bounds[1:])
    model.require(mean_kw <= plant.peak_kw[month - month[0]])
    model.minimise(grid.demand_charge_per_kw * (plant.peak_kw - paid_kw))
