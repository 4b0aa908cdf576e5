"""One interval, from state to checked result.

Nearly always this is one convex solve. Around it stand three loops for the rest: adjustable gains, whose rows depend
on what is curtailed and shed; stopping units whose minimums nothing can take; and direct search, if the solver fails.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isclose
from time import monotonic

from controller.dispatch.droop import margin_gains
from controller.dispatch.interval import Interval, interval_of
from controller.dispatch.layout import layout_of
from controller.dispatch.program import TOLERANCE_KW, SolverError
from controller.dispatch.report import report
from controller.dispatch.result import Dispatch, ExchangeRange, Method
from controller.dispatch.state import State
from controller.dispatch.trial import Solver, Trial
from controller.dispatch.violations import gravity
from controller.dispatch.wires import Wires
from controller.site.problems import InputError, Problem, suggest
from controller.site.schema import Site

METHODS = ("exact", "direct-search")
MOST_ROUNDS = 5


def dispatch(site: Site, state: State, method: Method = "exact", wires: Wires | None = None) -> Dispatch:
    if method not in METHODS:
        raise InputError(Problem(f"there is no method '{method}'", suggest(str(method), METHODS), place="method"))
    try:
        return _dispatch(site, state, method, wires)
    except SolverError as error:
        if method != "exact":
            raise
        result = _dispatch(site, state, "direct-search", wires)
        return replace(result, notes=(*result.notes, f"the solver failed ({error}), so direct search was used"))


def exchange_range(site: Site, state: State, solve: Callable[[Site, State], Dispatch] = dispatch) -> ExchangeRange:
    """The schedule gives way before all else, so asking for each limit of the PCC finds each end of the range."""
    limits_kw = (-site.grid.export_max_kw, site.grid.import_max_kw) if site.grid else (0.0, 0.0)
    unpriced = replace(state, buy_price=0.0, sell_price=0.0, month_peak_kw=None, peak_cap_kw=None, previous=None)
    ends = [solve(site, replace(unpriced, schedule_kw=kw)) for kw in limits_kw]
    relaxed = any(found.kind != "schedule" for end in ends for found in end.violations)
    return ExchangeRange(min(end.grid_kw for end in ends), max(end.grid_kw for end in ends), relaxed)


def may_search(site: Site) -> bool:
    """Whether a dispatch of this site can need a mixed-integer search, which `State.deadline_s` bounds."""
    whole = any(load.flexible or (load.shed and not load.shed.partial) for load in site.loads.values())
    curves = layout_of(site).curves.values()
    return whole or any(curve.points for curve in curves) or any(unit.forbidden_kw for unit in site.generators.values())


def _dispatch(site: Site, state: State, method: Method, wires: Wires | None) -> Dispatch:
    solver = Solver(interval_of(site, state), method, wires, monotonic() + state.deadline_s)
    trial = _best_trial(solver)
    stopped = solver.units_to_stop() if any(found.kind == "surplus" for found in trial.violations) else []
    if stopped:
        without = replace(state, unavailable=state.unavailable.union(stopped))
        trial = _best_trial(replace(solver, interval=interval_of(site, without)))
    return report(trial, method, stopped)


def _best_trial(solver: Solver) -> Trial:
    interval = solver.interval
    follows_margins = interval.site.reserve.islanding == "adjustable_droop" and not interval.islanded
    if not (follows_margins and any(source.adjustable for source in interval.sources)):
        return solver.with_gains([source.gain_kw_per_hz for source in interval.sources])
    net_load_kw, trials = interval.net_load_kw, []
    for _ in range(MOST_ROUNDS):
        trials.append(trial := solver.with_margins(net_load_kw))
        assumed_kw, net_load_kw = net_load_kw, _net_load_kw(trial)
        if settled := all(abs(a - b) <= TOLERANCE_KW / 10 for a, b in zip(assumed_kw, net_load_kw, strict=True)):
            break
    # After several rounds, a violation may be an artefact of the loads that the last one assumed.
    trusted = not (trial.after and trial.after.problems) and not (trial.violations and len(trials) > 1)
    if settled and trusted and not _needs_fixed_rows(interval, solver.wires):
        return trial
    complete = settled and not _limits_after_islanding(solver.wires)
    return _with_frozen_gains(solver, min(trials, key=_merit), [trial] if complete else [])


def _with_frozen_gains(solver: Solver, first: Trial, rivals: list[Trial]) -> Trial:
    """Where gains cannot all follow margins, take each answer's gains as fixed and solve again.

    That is exact for those gains, so the best round is as safe as it claims, though other gains might cost less.
    """
    trial = first
    for _ in range(MOST_ROUNDS):
        importing = trial.gains_for_import
        swing = all(found.kind == "schedule" for found in trial.violations)
        gains = margin_gains(solver.interval, trial.solution.x, importing=importing, swing=swing)
        last, trial = trial, solver.with_gains(gains, importing)
        rivals.append(trial)
        if gravity(last.violations) == gravity(trial.violations) and isclose(_cost(last), _cost(trial), rel_tol=1e-7):
            break
    best = min(rivals, key=_merit)
    as_cheap = _cost(best) <= _cost(first) + 1e-6 * abs(_cost(first))
    return best if as_cheap else best._replace(solution=best.solution._replace(gap=None))


def _needs_fixed_rows(interval: Interval, wires: Wires | None) -> bool:
    """The rows for adjustable droop know nothing of armed loads, nor of the network after islanding."""
    terms = [interval.site.loads[name].shed for name in interval.layout.sheddable]
    return _limits_after_islanding(wires) or any(shed and shed.on_islanding for shed in terms)


def _limits_after_islanding(wires: Wires | None) -> bool:
    return wires is not None and any(limit.after_islanding for limit in wires.limits)


def _merit(trial: Trial) -> tuple[list[float], float]:
    return gravity(trial.violations), _cost(trial)


def _cost(trial: Trial) -> float:
    return trial.model.program.objective(trial.solution.x)


def _net_load_kw(trial: Trial) -> Sequence[float]:
    """What each area's sources and ties carry."""
    model, x = trial.model, trial.solution.x
    layout = model.interval.layout
    net_kw = list(x[model.grid : model.grid + len(layout.areas)])
    for area in range(1, len(net_kw)):
        net_kw[layout.parent[area]] -= x[model.grid + area]
    for source, kw in zip(model.interval.sources, x, strict=False):
        net_kw[source.area] += kw
    return net_kw
