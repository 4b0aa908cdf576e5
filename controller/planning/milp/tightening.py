"""Inequalities that every whole plan keeps, and that most fractional ones break.

Left alone, the relaxation runs an engine for a tenth of a step at full output to serve a small load, and pays a tenth
of its no-load cost. But a running engine can make no more than the net load plus what is stored, exported or spilled.
Said for the running part of the step alone, that closes most of the gap before any branching.
"""

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.linear import total
from controller.planning.milp.model import Model
from controller.planning.milp.variables import Variables


def add_tightening(model: Model, horizon: Horizon, plant: Variables) -> None:
    site, size = horizon.site, horizon.size
    switched = [name for name in site.generators if not plant.running[name].is_constant]
    if not switched or horizon.wires.losses_kw:
        return
    net_kw = sum(horizon.series.load_kw.values(), np.zeros(size)) - sum(horizon.available_kw.values(), np.zeros(size))
    flexible = {name: load.flexible for name, load in site.loads.items() if load.flexible}
    taken = [*(plant.charge_kw[name] for name in site.batteries), *(plant.drawn_kw[name] for name in flexible)]
    taken_kw = total([*taken, plant.export_kw], size)
    most_taken_kw = sum(horizon.power_limits_kw(name)[0] for name in site.batteries)
    most_taken_kw += sum(each.block_kw * each.blocks for each in flexible.values())
    most_taken_kw += site.grid.export_max_kw if site.grid and not horizon.islanded else 0.0
    curtailed = (horizon.available_kw[name] - plant.power_kw[name] for name in site.renewables)
    spilled_kw = total([*curtailed, plant.surplus_kw], size)
    for name in switched:
        on, useful_kw, max_kw = plant.running[name], plant.power_kw[name] - spilled_kw, site.generators[name].max_kw
        steps = np.flatnonzero(net_kw < max_kw)
        model.require((useful_kw - net_kw * on - taken_kw)[steps] <= 0)
        steps = np.flatnonzero(net_kw + most_taken_kw < max_kw)
        model.require((useful_kw - (net_kw + most_taken_kw) * on)[steps] <= 0)
