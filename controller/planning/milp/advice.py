"""Hands the dynamic program's commitment, directions of exchange and bound to the search."""

import numpy as np

from controller.planning.dynamic.program import Effort, propose, suits
from controller.planning.dynamic.stages import chooses_direction
from controller.planning.horizon import Horizon
from controller.planning.milp.model import Advice, Model
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Vector


def add_adviser(model: Model, horizon: Horizon, plant: Variables) -> None:
    def advise(duals: Vector, effort: Effort) -> Advice | None:
        worth, owed = _quota_prices(horizon, plant, duals)
        proposal = propose(horizon, worth, effort)
        if proposal is None:
            return None
        chosen = [(plant.running[name].columns[0], on) for name, on in proposal.running.items()]
        if chooses_direction(horizon):
            chosen.append((plant.importing.columns[0], proposal.importing[horizon.selling_pays_more]))
        return Advice(proposal.bound + owed, *map(np.concatenate, zip(*chosen, strict=True)))

    if suits(horizon):
        model.adviser = advise


def _quota_prices(horizon: Horizon, plant: Variables, duals: Vector) -> tuple[dict[str, Vector], float]:
    """Lagrange's relaxation of the quotas: each kWh earns the quota's price, and the whole quota is owed at it."""
    worth, owed = {}, 0.0
    for name, load in horizon.site.loads.items():
        if load.flexible:
            worth[name] = np.full(horizon.size, load.flexible.value_per_kwh, float)
            if name in plant.quota_rows:
                (first, stop, _), prices = horizon.days, np.maximum(-duals[plant.quota_rows[name]], 0)
                worth[name] += np.repeat(prices, stop - first)
                owed += float(prices @ horizon.quotas_kwh(name, load.flexible))
    return worth, owed
