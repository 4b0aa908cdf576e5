"""A plan by any of the methods that `mgcc plan` offers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from controller.dispatch.state import State, state_from
from controller.planning.genetic import genetic
from controller.planning.guide import ISLAND_RULES, applicable_rules
from controller.planning.horizon import Horizon
from controller.planning.optimise import optimise, relaxation_bound
from controller.planning.plan import Plan
from controller.planning.report import checked_plan
from controller.planning.rollout import roll_out
from controller.series.site import SiteSeries, read_site_series
from controller.site.problems import InputError, Problem, suggest
from controller.site.schema import Site

METHODS = ("exact", "load_following", *ISLAND_RULES)
File = str | PathLike[str]


def plan(
    site: Site,
    series: SiteSeries | File | Sequence[File],
    state: State | Mapping[str, object] | None = None,
    method: str = "exact",
    *,
    seed: int = 0,
) -> Plan:
    """Plan the whole series at its own step, taking it as a true forecast. `seed` is the genetic algorithm's."""
    method = known_method(site, method)
    if not isinstance(state, State | None):
        state = state_from(site, state, complete=False)
    if not isinstance(series, SiteSeries):
        series = read_site_series(
            site, [Path(series)] if isinstance(series, str | PathLike) else list(map(Path, series))
        )
    made = optimise(site, series, state) if method == "exact" else _by_rule(site, series, state, method, seed)
    return replace(made, notes=series.notes)


def known_method(site: Site, written: str) -> str:
    method = written.strip().lower().replace("-", "_")
    if method not in METHODS:
        raise InputError(Problem(f"there is no method {written!r:.60}", suggest(method, METHODS), place="method"))
    if method in ISLAND_RULES and method not in applicable_rules(site):
        message = f"{method} needs a stand-alone site with a generator and a battery"
        raise InputError(Problem(message, "use exact or load_following", place="method"))
    return method


def _by_rule(site: Site, series: SiteSeries, state: State | None, rule: str, seed: int) -> Plan:
    horizon = Horizon.for_a_rule(site, series, state)
    if rule == "genetic":
        ruled = genetic(site, series, state, seed=seed)
    else:
        ruled = checked_plan(horizon, roll_out(horizon, rule), rule)
    if site.network:
        from controller.planning.network_check import judged

        ruled = judged(horizon, ruled)
    bound = None if ruled.violations else relaxation_bound(horizon)
    return replace(ruled, lower_bound=None if bound is None else min(bound, ruled.cost))
