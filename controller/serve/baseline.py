"""What the recorded plant cost, beside what load following would have. It runs in the worker.

Both see the same recorded loads, renewables and prices, as means over equal rows, and are costed by the planner's one
accounting. Only rows in which control was live, on the grid if there is one, and fully measured are compared; each
unbroken stretch of them starts the rule afresh from the plant's real state. Whoever ends with more energy stored is
credited with it. The demand charge is left out, as only a whole month can judge it.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from controller.dispatch.costs import cost_curves
from controller.dispatch.state import State
from controller.history.past import recorded_series
from controller.history.samples import FINE_S, MINUTE_S, SUMMARY_S, Channel, read_traces, recorded_span_s
from controller.planning.accounts import cost_parts
from controller.planning.horizon import Horizon
from controller.planning.rollout import roll_out
from controller.planning.schedule import Schedule, Vector
from controller.series.site import SiteSeries
from controller.serve.savings import Savings
from controller.site.assets import Load, Store
from controller.site.schema import Site

Recorded = Mapping[Channel, Vector]

FEWEST_ROWS = 8  # before a coarser step is taken
SEARCH_S = 0.05  # for each row of a non-convex site
LONG_MINUTES = 1e6
_REST = "load:rest"
_NOTHING = Savings(note="there is no live, fully measured operation to compare yet")


def compare(database: sqlite3.Connection, site: Site, start_s: float, end_s: float) -> Savings:
    step_s = _step_s(database, start_s, end_s)
    start_s, end_s = start_s + -start_s % step_s, end_s - end_s % step_s
    series = recorded_series(database, site, start_s, end_s, step_s, for_forecasts=False)
    if series is None:
        return _NOTHING
    traces = read_traces(database, list(_channels(site)), start_s, end_s, step_s)
    recorded = {channel: trace.at(series.time) for channel, trace in traces.items()}
    totals = np.zeros(5)
    for rows in _stretches(_comparable(site, series, recorded)):
        totals += _compare_stretch(site, series[rows], {channel: each[rows] for channel, each in recorded.items()})
    cost, baseline_cost, stored_kwh, credit, hours = totals.tolist()
    if not hours:
        return _NOTHING
    return Savings(baseline_cost - cost + credit, cost, baseline_cost, stored_kwh, credit, hours, step_s)


def _step_s(database: sqlite3.Connection, start_s: float, end_s: float) -> int:
    for step_s in (SUMMARY_S, MINUTE_S):
        first_s, last_s = recorded_span_s(database, step_s, start_s, end_s) or (0, 0)
        if min(end_s, last_s) - max(start_s, first_s) >= FEWEST_ROWS * step_s:
            return step_s
    return FINE_S


def _channels(site: Site) -> Iterator[Channel]:
    yield Channel("live")
    if site.grid:
        yield from (Channel("breaker_closed"), Channel("flow_kw", site.root))
    for name in (*site.units, *site.renewables, *site.loads, *site.boilers, *site.heat_stores):
        yield Channel("power_kw", name)
    yield from (Channel("running", name) for name in site.generators)
    yield from (Channel("soc_percent", name) for name in _stores(site))
    yield from (Channel("target_kw", name) for name, load in site.loads.items() if load.flexible)


def _stores(site: Site) -> dict[str, Store]:
    return {**site.batteries, **site.heat_stores}


def _comparable(site: Site, series: SiteSeries, recorded: Recorded) -> list[bool]:
    inputs = (*series.load_kw.values(), *series.available_kw.values(), *series.heat_kw.values())
    needed = (
        values
        for (quantity, name), values in recorded.items()
        if quantity != "breaker_closed" and not (quantity == "power_kw" and name in site.loads)
    )
    known = np.isfinite([*inputs, *needed, series.buy_price, series.sell_price]).all(axis=0)
    on_grid = ~(recorded[Channel("breaker_closed")] < 1) if site.grid else True
    return list(known & on_grid & (recorded[Channel("live")] == 1))


def _stretches(comparable: list[bool]) -> Iterator[slice]:
    for wanted, group in groupby(range(len(comparable)), key=comparable.__getitem__):
        if wanted:
            rows = list(group)
            yield slice(rows[0], rows[-1] + 1)


def _compare_stretch(site: Site, series: SiteSeries, recorded: Recorded) -> tuple[float, ...]:
    actual = _as_schedule(site, series, recorded)
    site, series = _balanced(site, series, actual)
    running = {name: LONG_MINUTES for name, on in actual.running.items() if on[0] > 0.5}
    first_soc = {
        # A row's mean charge is that at its middle.
        name: recorded[Channel("soc_percent", name)][0] - 50 * _gained_kwh(name, store, actual)[0] / store.capacity_kwh
        for name, store in _stores(site).items()
    }
    state = State(
        soc_percent={name: float(np.clip(soc, 0, 100)) for name, soc in first_soc.items()},
        running_for_minutes=running,
        unavailable=frozenset(
            name for name, unit in site.generators.items() if not unit.commitment and not actual.running[name].any()
        ),
        deadline_s=SEARCH_S,
    )
    horizon = replace(Horizon.of(site, series, state), free_end=True)
    rule = roll_out(horizon, "load_following")

    def cost(schedule: Schedule) -> float:
        parts = cost_parts(site, schedule, series.buy_price, series.sell_price, horizon.state)
        return sum(parts.values()) - parts["demand_charge"]

    stored_kwh = credit = 0.0
    for name, store in _stores(site).items():
        more_kwh = float(np.sum(_gained_kwh(name, store, actual) - _gained_kwh(name, store, rule)))
        stored_kwh += more_kwh
        credit += more_kwh * _stored_value_per_kwh(site, series, name)
    for name, load in site.loads.items():
        if load.flexible and load.flexible.daily_kwh:  # what is delivered early need not be bought later
            more_kwh = float((actual.flexible_kw[name] - rule.flexible_kw[name]) @ series.hours)
            stored_kwh += more_kwh
            credit += more_kwh * (_energy_value_per_kwh(site, series) - load.flexible.value_per_kwh)
    return cost(actual), cost(rule), stored_kwh, credit, float(series.hours.sum())


def _as_schedule(site: Site, series: SiteSeries, recorded: Recorded) -> Schedule:
    def of(quantity: str, names: Mapping[str, object]) -> dict[str, Vector]:
        return {name: recorded[Channel(quantity, name)] for name in names}

    drawn_kw, flexible = of("power_kw", site.loads), {name: load for name, load in site.loads.items() if load.flexible}
    return Schedule(
        time_s=series.time,
        step_s=series.duration_s,
        grid_kw=recorded[Channel("flow_kw", site.root)] if site.grid else np.zeros(len(series)),
        power_kw=of("power_kw", {**site.units, **site.renewables}),
        running=of("running", site.generators),
        heat_kw=of("power_kw", {**site.boilers, **site.heat_stores}),
        shed_kw={name: np.fmax(kw - drawn_kw[name], 0) for name, kw in series.load_kw.items() if site.loads[name].shed},
        flexible_kw={
            name: np.where(np.isnan(drawn_kw[name]), kw, drawn_kw[name])
            for name, kw in of("target_kw", flexible).items()
        },
    )


def _balanced(site: Site, series: SiteSeries, actual: Schedule) -> tuple[Site, SiteSeries]:
    """The rule must supply just what the plant did. Losses, and load without a name, become one more load."""
    supplied_kw = actual.grid_kw + sum(actual.power_kw.values()) + sum(actual.shed_kw.values())
    rest_kw = supplied_kw - sum(series.load_kw.values()) - sum(actual.flexible_kw.values())
    site = site.changed(loads={**site.loads, _REST: Load()}, network=None)
    return site, replace(series, load_kw={**series.load_kw, _REST: rest_kw})


def _gained_kwh(name: str, store: Store, schedule: Schedule) -> Vector:
    """From power rather than from the charge that a BMS reports, whose jumps would pass for savings."""
    kw = {**schedule.power_kw, **schedule.heat_kw}[name]
    inside_kw = np.where(
        kw > 0, kw * 100 / store.discharge_efficiency_percent, kw * store.charge_efficiency_percent / 100
    )
    return -inside_kw * schedule.hours


def _stored_value_per_kwh(site: Site, series: SiteSeries, name: str) -> float:
    if battery := site.batteries.get(name):
        delivered = max(0.0, _energy_value_per_kwh(site, series) - battery.wear_cost_per_kwh)
    else:
        curves = cost_curves(site)
        delivered = min((curves[each].at(unit.max_kw) / unit.max_kw for each, unit in site.boilers.items()), default=0)
    return delivered * _stores(site)[name].discharge_efficiency_percent / 100


def _energy_value_per_kwh(site: Site, series: SiteSeries) -> float:
    """The period's mean price, or on a stand-alone site what the cheapest generator takes at full load."""
    if site.grid:
        return float(np.mean(series.buy_price))
    curves = cost_curves(site)
    return min((curves[name].at(unit.max_kw) / unit.max_kw for name, unit in site.generators.items()), default=0.0)
