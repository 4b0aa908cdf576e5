"""Turns a solved model into a result, with its cost counted on the true curves."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from controller.dispatch.costs import delivery_cost_per_kwh, fuel_per_h
from controller.dispatch.explain import explain
from controller.dispatch.interval import Interval
from controller.dispatch.program import TOLERANCE_KW, Rank
from controller.dispatch.result import AfterIslanding, Dispatch, Method, Status, Violation
from controller.dispatch.state import ByName, State
from controller.dispatch.trial import Trial
from controller.dispatch.violations import gravest_first, rank_of, violation
from controller.site.schema import Site

UNREADY = (Rank.ISLANDING, Rank.RIDE_THROUGH)


def report(trial: Trial, method: Method, stopped: Sequence[str]) -> Dispatch:
    model, solution, sharing = trial.model, trial.solution, trial.sharing
    interval, x = model.interval, solution.x
    site, layout, sources = interval.site, interval.layout, interval.sources
    names = [source.name for source in sources]
    running_kw = dict(zip(names, x, strict=False))
    curtailed_kw = _amounts(x, model.curtailed, layout.curtailable)
    renewable_kw = {name: kw - curtailed_kw.get(name, 0.0) for name, kw in interval.available_kw.items()}
    shed_kw = _amounts(x, model.shed, layout.sheddable)
    heat_kw = _heat_kw(interval, running_kw, x, model.heat)
    shortage_kw = _amounts(x, model.heat_shortage, site.heat_loads)
    units_kw = running_kw if len(names) == len(layout.sources) else dict.fromkeys(layout.sources, 0.0) | running_kw
    burning_kw = running_kw | {name: heat_kw[name] for name in site.boilers if name in model.heat}
    flow_kw = dict(zip(layout.areas, x[model.grid :], strict=False))
    flow_ref_kw = {names[place]: x[model.grid + area] for area, place in interval.flow_holders.items()}
    power_ref_kw = running_kw | _ceilings_kw(interval, renewable_kw, curtailed_kw)
    for name in (*flow_ref_kw, *interval.state.pinned_kw):
        power_ref_kw.pop(name, None)
    violations, after = _verdict(trial, stopped)
    status: Status = "relaxed" if violations else "optimal" if solution.gap == 0 else "feasible"
    return Dispatch(
        status=status,
        method=method,
        cost_per_h=_cost_per_h(interval, burning_kw | renewable_kw, x[model.grid], shed_kw, shortage_kw),
        gap_per_h=solution.gap,
        grid_kw=x[model.grid],
        power_kw=units_kw | renewable_kw,
        flow_kw=flow_kw,
        shed_kw=shed_kw,
        curtailed_kw=curtailed_kw,
        power_ref_kw=power_ref_kw,
        flow_ref_kw=flow_ref_kw,
        droop_kw_per_hz=dict(zip(names, sharing.gains, strict=True)),
        flow_droop_kw_per_hz=sharing.flow_gains,
        marginal_price_per_kwh=dict(zip(layout.areas, solution.balance_prices, strict=False)),
        island_ready=None if after is None else not after.problems,
        after_islanding=after,
        violations=violations,
        explain=partial(explain, trial, tuple(stopped)),
        armed=tuple(trial.armed_kw),
        stopped=tuple(stopped),
        master=interval.master,
        gains_for_import=trial.gains_for_import,
        heat_kw=heat_kw,
        heat_shortage_kw=shortage_kw,
        fuel_per_h={
            name: fuel_per_h(cost, burning_kw[name]) for name, cost in layout.fuelled.items() if name in burning_kw
        },
        reactive_ref_kvar={name: x[index] for name, index in model.reactive.items()},
        losses_kw=0.0 if model.losses is None else x[model.losses],
        notes=interval.state.notes + interval.prices.notes,
    )


def demand_charge(site: Site, state: State, grid_kw: float) -> float:
    """What this import would add to the month's bill."""
    if site.grid is None or state.month_peak_kw is None:
        return 0.0
    return site.grid.demand_charge_per_kw * max(grid_kw - state.month_peak_kw, 0.0)


def _verdict(trial: Trial, stopped: Sequence[str]) -> tuple[tuple[Violation, ...], AfterIslanding | None]:
    """Stored energy and the network count toward readiness too, though the replay does not see them."""
    violations, after, generators = trial.violations, trial.after, trial.model.interval.site.generators
    if stopped:
        stops = [violation("unit_stopped", name, generators[name].min_kw) for name in stopped]
        violations = gravest_first([*violations, *stops])
    if after and violations:
        unready = [found for found in violations if rank_of(found) in UNREADY]
        after = replace(after, problems=gravest_first([*after.problems, *unready]))
    return violations, after


def _amounts(x: Sequence[float], columns: Mapping[str, int], always: Iterable[str]) -> ByName:
    amounts = dict.fromkeys(always, 0.0)
    for name, index in columns.items():
        if x[index] > TOLERANCE_KW:
            amounts[name] = x[index]
    return amounts


def _ceilings_kw(interval: Interval, renewable_kw: ByName, curtailed_kw: ByName) -> dict[str, float]:
    """A renewable that is not curtailed is left free to rise."""
    site, state = interval.site, interval.state
    ceilings_kw = {}
    for name, kw in curtailed_kw.items():
        if name not in state.unavailable:
            rating_kw = site.renewables[name].max_kw
            free_kw = state.bounds_kw.get(name, (0.0, rating_kw))[1]
            ceilings_kw[name] = min(renewable_kw[name] if kw else free_kw, rating_kw)
    return ceilings_kw


def _heat_kw(interval: Interval, running_kw: ByName, x: Sequence[float], columns: Mapping[str, int]) -> ByName:
    site, heat_kw = interval.site, {}
    for name in interval.layout.chp:
        if heat := site.generators[name].heat:
            heat_kw[name] = running_kw.get(name, 0.0) / heat.power_to_heat
    return heat_kw | {name: x[columns[name]] if name in columns else 0.0 for name in (*site.boilers, *site.heat_stores)}


def _cost_per_h(interval: Interval, output_kw: ByName, grid_kw: float, shed_kw: ByName, shortage_kw: ByName) -> float:
    site, prices, curves = interval.site, interval.prices, interval.layout.curves
    cost = sum([curves[name].at(kw) for name, kw in output_kw.items() if name in curves])
    for name, unit in (*site.batteries.items(), *site.renewables.items()):
        cost += delivery_cost_per_kwh(unit) * max(output_kw.get(name, 0.0), 0.0)
    for name, kw in shed_kw.items():
        if shed := site.loads[name].shed:
            cost += shed.cost_per_kwh * kw
    for name, kw in shortage_kw.items():
        cost += site.heat_loads[name].shortage_cost_per_kwh * kw
    cost += demand_charge(site, interval.state, grid_kw)
    return cost + grid_kw * (prices.buy_per_kwh if grid_kw > 0 else prices.sell_per_kwh)
