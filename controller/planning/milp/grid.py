"""The exchange with the grid: prices, an agreed schedule, and each month's demand charge."""

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.exclusion import exclude
from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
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
    if grid.import_max_kw and grid.export_max_kw:  # doing both can pay only where selling is dearer than buying
        steps = np.flatnonzero((series.sell_price > series.buy_price) & horizon.whole)
        most_kw = _most_throughput_kw(horizon)
        import_max_kw, export_max_kw = np.minimum(most_kw, grid.import_max_kw), np.minimum(most_kw, grid.export_max_kw)
        exclude(model, steps, import_kw, import_max_kw, export_kw, export_max_kw)
    if series.schedule_kw is not None:
        over_kw, under_kw = model.slack(Rank.SCHEDULE, hours), model.slack(Rank.SCHEDULE, hours)
        model.equate(grid_kw - over_kw + under_kw, series.schedule_kw)
    if grid.demand_charge_per_kw:
        _add_demand_charge(model, horizon, grid, plant)


def _most_throughput_kw(horizon: Horizon) -> np.ndarray:
    """More than the site could ever take or give, so that a nominal PCC limit does not become a huge coefficient."""
    site = horizon.site
    fixed_kw = sum(generator.max_kw for generator in site.generators.values())
    fixed_kw += sum(max(horizon.power_limits_kw(name)) for name in site.batteries)
    fixed_kw += sum(load.flexible.block_kw * load.flexible.blocks for load in site.loads.values() if load.flexible)
    profiles = (*horizon.series.load_kw.values(), *horizon.available_kw.values())
    with_losses = 2.0 if horizon.wires.losses_kw else 1.0
    return with_losses * sum(map(np.abs, profiles), np.full(horizon.size, float(fixed_kw)))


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
