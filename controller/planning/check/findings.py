"""Collects what a schedule breaks."""

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.plan import Violation
from controller.planning.schedule import Vector

# A plan may report these. To break anything else is a fault of the planner, and the plan is not used.
MAY_GIVE_WAY = frozenset(
    {
        "end_charge",
        "charge_band",
        "daily_quota",
        "schedule",
        "variation_reserve",
        "largest_unit",
        "islanding_reserve",
        "frequency",
        "ride_through",
        "master",
        "network",
        "must_run",
        "critical_load",
        "surplus",
        "deficit",
    }
)


class Findings:
    def __init__(self, horizon: Horizon) -> None:
        site, self.horizon = horizon.site, horizon
        sizes_kw = [unit.max_kw for unit in site.generators.values()]
        sizes_kw += [max(battery.charge_max_kw, battery.discharge_max_kw) for battery in site.batteries.values()]
        self.tolerance = 1e-3 + 2e-6 * max(sizes_kw, default=0.0)
        self._excess: dict[tuple[str, str, str], Vector] = {}

    def over(self, constraint: str, name: str, excess: Vector, unit: str = "kW") -> None:
        """Note the steps in which `excess` is above zero. Steps that may hold fractions are not judged."""
        if not excess.max() <= self.tolerance:
            excess = np.where(self.horizon.whole, np.nan_to_num(excess, nan=np.inf), 0.0)
            key = constraint, name, unit
            self._excess[key] = np.maximum(self._excess.get(key, excess), excess)

    def outside(
        self, constraint: str, name: str, value: Vector, low: Vector | float, high: Vector | float, unit: str = "kW"
    ) -> None:
        self.over(constraint, name, np.maximum(low - value, value - high), unit)

    @property
    def violations(self) -> tuple[Violation, ...]:
        return tuple(
            Violation(constraint, name, float(excess.max()), unit, tuple(steps.tolist()))
            for (constraint, name, unit), excess in self._excess.items()
            if len(steps := np.flatnonzero(excess > self.tolerance))
        )
