"""Heat: boilers, CHP units and stores meet the heat loads. A surplus is dumped free, and a shortage is priced."""

import numpy as np

from controller.dispatch.costs import cost_curves
from controller.planning.horizon import Horizon
from controller.planning.milp.curves import add_output
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model
from controller.planning.milp.variables import Variables


def add_heat(model: Model, horizon: Horizon, plant: Variables) -> None:
    site, size = horizon.site, horizon.size
    if not (site.boilers or site.heat_loads or site.heat_stores):
        return
    for name, boiler in site.boilers.items():
        on = Linear.of(np.full(size, float(horizon.in_service(name))))
        plant.heat_kw[name] = add_output(model, horizon, cost_curves(site)[name], [(boiler.min_kw, boiler.max_kw)], on)
    demands_kw = {name: np.maximum(kw, 0) for name, kw in horizon.series.heat_kw.items()}
    for name, load in site.heat_loads.items():
        plant.heat_shortage_kw[name] = model.variables(size, 0, demands_kw[name])
        model.minimise(load.shortage_cost_per_kwh * horizon.hours * plant.heat_shortage_kw[name])
    chp_kw = [plant.power_kw[name] / unit.heat.power_to_heat for name, unit in site.generators.items() if unit.heat]
    supplied_kw = total([*chp_kw, *plant.heat_kw.values(), *plant.heat_shortage_kw.values()], size)
    model.require(supplied_kw >= total(demands_kw.values(), size))
