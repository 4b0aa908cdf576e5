"""Inequalities that every whole plan keeps, and that most fractional ones break.

Left alone, the relaxation runs an engine for a tenth of a step at full output to serve a small load, and pays a tenth
of its no-load cost. But a running engine can make no more than the net load plus what is stored, exported or spilled.
Said for the running part of the step alone, that closes most of the gap before any branching.
"""

from itertools import product

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables


def add_tightening(model: Model, horizon: Horizon, plant: Variables) -> None:
    site, size, zero = horizon.site, horizon.size, np.zeros(horizon.size)
    switched = [name for name in site.generators if not plant.running[name].is_constant]
    if not switched or horizon.wires.losses_kw:
        return
    net_kw = sum(horizon.series.load_kw.values(), zero) - sum(horizon.available_kw.values(), zero)
    curtailed = (horizon.available_kw[name] - plant.power_kw[name] for name in site.renewables)
    spilled_kw, sinks = total([*curtailed, plant.surplus_kw], size), _sinks(horizon, plant)
    for name in switched:
        on, useful_kw, max_kw = plant.running[name], plant.power_kw[name] - spilled_kw, site.generators[name].max_kw
        for choice in product((False, True), repeat=len(sinks)):  # each sink by what it takes, or by its rating
            rated_kw = net_kw + sum(most_kw for (_, most_kw), rated in zip(sinks, choice, strict=True) if rated)
            taken_kw = total((kw for (kw, _), rated in zip(sinks, choice, strict=True) if not rated), size)
            model.require((useful_kw - rated_kw * on - taken_kw)[np.flatnonzero(rated_kw < max_kw)] <= 0)
    _add_indispensable(model, horizon, plant, switched)


def _sinks(horizon: Horizon, plant: Variables) -> list[tuple[Linear, float]]:
    """What can take power beyond the load, by kind, each with the most that it can take."""
    site, size = horizon.site, horizon.size
    flexible = {name: load.flexible for name, load in site.loads.items() if load.flexible}
    charge_max_kw = sum(horizon.power_limits_kw(name)[0] for name in site.batteries)
    flexible_max_kw = sum(each.block_kw * each.blocks for each in flexible.values())
    sinks = [
        (total((plant.charge_kw[name] for name in site.batteries), size), charge_max_kw),
        (total((plant.drawn_kw[name] for name in flexible), size), flexible_max_kw),
        (plant.export_kw, site.grid.export_max_kw if site.grid and not horizon.islanded else 0.0),
    ]
    return [(kw, most_kw) for kw, most_kw in sinks if most_kw]


def _add_indispensable(model: Model, horizon: Horizon, plant: Variables, switched: list[str]) -> None:
    """A generator runs in every step whose critical load and reserve all the others could not carry."""
    for name in switched:
        others = frozenset(each for each in horizon.site.generators if each != name and horizon.in_service(each))
        steps = np.flatnonzero(horizon.headroom_kw(others) < -1e-6)
        if len(steps):
            model.require(plant.running[name][steps] + model.slack(Rank.TIGHTENING, np.ones(len(steps))) >= 1)
