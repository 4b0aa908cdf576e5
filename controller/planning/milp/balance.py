"""Each area's balance and tie, and the losses and limits of an AC network."""

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
from controller.planning.wires import Linearised

LAST_RESORT = 10  # a deficit that is no load's, such as an idle turbine's draw, counts for more than one that is


def add_balance(model: Model, horizon: Horizon, plant: Variables) -> None:
    site, size, losses = horizon.site, horizon.size, horizon.wires.losses_kw
    plant.losses_kw = _evaluated(losses, plant).placed(losses.steps, size) if losses else Linear.of(np.zeros(size))
    inflows: dict[str, list[Linear]] = {name: [] for name in site.areas}
    inflows[site.root] += [plant.flow_kw[site.root], -plant.losses_kw]
    for name, area in site.areas.items():
        if area.parent is not None:
            limit_kw = np.inf if area.tie_max_kw is None else area.tie_max_kw
            plant.flow_kw[name] = model.variables(size, -limit_kw, limit_kw)
            inflows[name].append(plant.flow_kw[name])
            inflows[area.parent].append(-plant.flow_kw[name])
    for name, unit in {**site.units, **site.renewables}.items():
        inflows[site.area_of(unit)].append(plant.power_kw[name])
    for name, load in site.loads.items():
        inflows[site.area_of(load)].append(-plant.drawn_kw[name])
    surpluses = []
    for terms in inflows.values():
        surpluses.append(model.slack(Rank.BALANCE, horizon.hours))
        model.equate(total(terms, size), surpluses[-1] - model.slack(Rank.BALANCE, LAST_RESORT * horizon.hours))
    plant.surplus_kw = total(surpluses, size)
    for limit in horizon.wires.limits:
        model.require(_evaluated(limit, plant) <= model.slack(Rank.NETWORK, horizon.hours[limit.steps]))


def _evaluated(form: Linearised, plant: Variables) -> Linear:
    powers = {**plant.power_kw, **plant.drawn_kw}
    terms = (powers[name][form.steps] * per_kw for name, per_kw in form.per_kw.items())
    return total(terms, len(form.steps)) + form.constant
