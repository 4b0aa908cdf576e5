"""The plan of least cost for a forecast that is taken as true."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.dispatch.state import State
from controller.planning.horizon import Horizon
from controller.planning.milp.advice import add_adviser
from controller.planning.milp.build import build, schedule_from
from controller.planning.milp.model import Model
from controller.planning.milp.solve import Solution, Solver
from controller.planning.milp.variables import Variables
from controller.planning.plan import Plan
from controller.planning.report import checked_plan
from controller.planning.wires import Wires
from controller.series.site import SiteSeries
from controller.site.problems import RunError
from controller.site.schema import Site

Extension = Callable[[Model, Variables], None]


def optimise(
    site: Site,
    series: SiteSeries,
    state: State | None = None,
    *,
    free_end: bool = False,
    integer_steps: int | None = None,
    gap_percent: float | None = None,
    time_limit_s: float | None = None,
    wires: Wires | None = None,
    extend: Extension | None = None,
) -> Plan:
    """`extend` may add terms of its own before the solve. They are no part of the cost, and leave the plan no bound.

    With `integer_steps`, later steps may hold fractions: they only inform the first, and the plan expires there.
    On a site with a network the plan is checked against the power flow and repaired, unless `wires` stands in for it.
    """
    horizon = replace(Horizon.of(site, series, state), free_end=free_end, integer_steps=integer_steps)
    gap = (site.planning.gap_percent if gap_percent is None else gap_percent) / 100
    limit_s = time_limit_s or site.planning.time_limit_s

    def within(wires: Wires) -> Plan:
        plan = _optimum(replace(horizon, wires=wires), gap, limit_s, extend)
        stuck = any(violation.constraint == "surplus" for violation in plan.violations)
        if stuck and any(generator.min_kw for generator in site.generators.values()):
            return _optimum(replace(horizon, wires=wires, may_stop=True), gap, limit_s, extend)
        return plan

    if site.network and wires is None:
        from controller.planning.network_check import repaired

        return repaired(horizon, within)
    return within(wires or Wires())


def relaxation_bound(horizon: Horizon) -> float | None:
    """A quick bound: the least cost if every decision could be a fraction, and the wires were lossless."""
    return _optimum(replace(horizon, integer_steps=0), 0.0, horizon.site.planning.time_limit_s, None).lower_bound


def _optimum(horizon: Horizon, gap: float, time_limit_s: float, extend: Extension | None) -> Plan:
    model, plant = build(horizon)
    if extend:
        extend(model, plant)
    else:
        add_adviser(model, horizon, plant)
    solution = Solver(model, gap, time_limit_s, float(horizon.hours.mean()), prove=not extend).solve()
    plan = checked_plan(horizon, schedule_from(horizon, plant, solution.values), "exact")
    if plan.violations and not solution.relaxed:
        raise RunError(f"the plan failed its check and is not used: {'; '.join(map(str, plan.violations))}")
    bound = None if extend or not np.isfinite(solution.bound) else solution.bound
    if bound is not None and horizon.whole.all():  # rounding can put it a hair above
        bound = min(bound, plan.cost)
    proven = solution.within_gap if bound is None else plan.cost - bound <= (gap + 1e-5) * abs(plan.cost) + 1e-4
    return replace(
        plan,
        status="optimal" if proven and not plan.violations else plan.status,
        lower_bound=bound,
        expires_s=None if horizon.whole.all() else float(horizon.series.time[horizon.whole.sum()]),
        stored_value_per_kwh=_stored_values(horizon, plant, solution),
        peak_cap_kw=plant.peak_kw.at(solution.values)[plant.month] if len(plant.peak_kw) else None,
    )


def _stored_values(horizon: Horizon, plant: Variables, solution: Solution) -> dict[str, np.ndarray]:
    """What one more kWh inside each battery would save, with the commitment as it is."""
    return {name: -solution.duals[plant.storage_rows[name]] + 0.0 for name in horizon.site.batteries}
