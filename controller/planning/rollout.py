"""A rule's plan: each step is guided and dispatched as the daemon would, and the plant follows exactly."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controller.dispatch.costs import allowed_spans
from controller.dispatch.result import Dispatch
from controller.dispatch.state import State
from controller.dispatch.violations import gravity
from controller.network.dispatch import dispatch
from controller.planning.guidance import Guidance, SetPoints
from controller.planning.guide import follow_rule
from controller.planning.horizon import Horizon
from controller.planning.rules.situation import Situation
from controller.planning.schedule import Schedule, Vector


def roll_out(horizon: Horizon, rule: str, set_points: Sequence[SetPoints] = ()) -> Schedule:
    site, state, series = horizon.site, horizon.state, horizon.series
    midnights = set(horizon.days[0][1:].tolist())
    state = replace(state, delivered_kwh=horizon.delivered_kwh, month_peak_kw=None)
    results, guidances, states = [], [], []
    for step in range(horizon.size):
        state = _measured(horizon, step, replace(state, delivered_kwh={}) if step in midnights else state)
        guidance = follow_rule(site, state, series.time[step], rule, set_points[step] if set_points else None)
        guided, result = _covered(horizon, step, state, guidance)
        state = _advanced(horizon, step, state, guided, result)
        results.append(result)
        guidances.append(guidance)
        states.append(state)
    return _schedule(horizon, results, guidances, states)


def _measured(horizon: Horizon, step: int, state: State) -> State:
    series = horizon.series
    return replace(
        state,
        load_kw={name: float(kw[step]) for name, kw in series.load_kw.items()},
        available_kw={name: float(kw[step]) for name, kw in horizon.available_kw.items()},
        heat_kw={name: max(float(kw[step]), 0.0) for name, kw in series.heat_kw.items()},
        buy_price=float(series.buy_price[step]),
        sell_price=float(series.sell_price[step]),
        schedule_kw=None if series.schedule_kw is None else float(series.schedule_kw[step]),
        interval_s=float(series.duration_s[step]),
    )


def _covered(horizon: Horizon, step: int, state: State, guidance: Guidance) -> tuple[State, Dispatch]:
    """A rule sees one bus. Where the dispatch shows that more generators would keep a limit, they run too."""
    site, now = horizon.site, Situation(horizon.site, state, horizon.series.time[step])
    guided = _guided(horizon, step, state, guidance)
    result = dispatch(site, guided)
    spare = [name for name in now.generators if not guidance.running.get(name, True) and not now.must_rest(name)]
    for name in sorted(spare, key=lambda name: not now.runs(name)):
        if not result.violations:
            break
        more = replace(guidance, running={**guidance.running, name: True})
        trial = dispatch(site, trial_state := _guided(horizon, step, state, more))
        if not trial.stopped and gravity(trial.violations) < gravity(result.violations):
            guidance, guided, result = more, trial_state, trial
    return guided, result


def _guided(horizon: Horizon, step: int, state: State, guidance: Guidance) -> State:
    bounds_kw, off = {}, {name for name, on in guidance.running.items() if not on}
    for name, unit in horizon.site.units.items():
        if unit.ramp_kw_per_min is None or not horizon.in_service(name):
            continue
        reach_kw, generator = unit.ramp_kw_per_min * 60 * horizon.hours[step], horizon.site.generators.get(name)
        spans = allowed_spans(generator.min_kw, generator.max_kw, generator.forbidden_kw) if generator else []
        edge_kw = max(reach_kw, spans[0][0]) if spans else reach_kw
        if name in state.stopped_for_minutes:
            bounds_kw[name] = (0.0, edge_kw)
        elif state.previous and (kw := state.previous.power_kw.get(name)) is not None:
            bounds_kw[name] = (kw - reach_kw, kw + reach_kw)
            if name in off and kw > edge_kw + 1e-6:  # it has to come down before it can stop
                off.remove(name)
                bounds_kw[name] = (kw - reach_kw, max(kw - reach_kw, edge_kw))
    return replace(
        state,
        load_kw={**state.load_kw, **guidance.flexible_kw},
        stopped_for_minutes=dict.fromkeys(off, 0.0),
        master=guidance.master or state.master,
        hold_kw=guidance.hold_kw,
        bounds_kw=bounds_kw,
    )


def _advanced(horizon: Horizon, step: int, state: State, guided: State, result: Dispatch) -> State:
    site, hours, soc = horizon.site, float(horizon.hours[step]), dict(state.soc_percent)
    for name, battery in site.batteries.items():
        kw = result.power_kw[name]
        inside_kw = (
            kw * 100 / battery.discharge_efficiency_percent if kw > 0 else kw * battery.charge_efficiency_percent / 100
        )
        soc[name] -= 100 * inside_kw * hours / battery.capacity_kwh
    for name, store in site.heat_stores.items():
        soc[name] *= (1 - store.loss_percent_per_h / 100) ** hours
    off = {*guided.stopped_for_minutes, *guided.unavailable, *result.stopped}
    running = {name: state.running_for_minutes.get(name, 0) + 60 * hours for name in site.generators if name not in off}
    stopped = {name: state.stopped_for_minutes.get(name, 0) + 60 * hours for name in site.generators if name in off}
    flexible = (name for name, load in site.loads.items() if load.flexible)
    drawn_kw = {name: guided.load_kw[name] - result.shed_kw.get(name, 0.0) for name in flexible}
    return replace(
        state,
        soc_percent=soc,
        running_for_minutes=running,
        stopped_for_minutes=stopped,
        delivered_kwh={name: state.delivered_kwh.get(name, 0.0) + kw * hours for name, kw in drawn_kw.items()},
        master=result.master,
        previous=result.precedent,
    )


def _schedule(
    horizon: Horizon, results: Sequence[Dispatch], guidances: Sequence[Guidance], states: Sequence[State]
) -> Schedule:
    site, series = horizon.site, horizon.series

    def gathered(names: Mapping[str, object], rows: Sequence[Mapping[str, float]]) -> dict[str, Vector]:
        return {name: np.array([row.get(name, 0.0) for row in rows]) for name in names}

    shed_kw = gathered(site.loads, [result.shed_kw for result in results])
    flexible = {name: load for name, load in site.loads.items() if load.flexible}
    asked_kw = gathered(flexible, [guidance.flexible_kw for guidance in guidances])
    armed = {name: np.array([name in result.armed for result in results]) for name in series.load_kw}
    losses_kw = np.array([result.losses_kw for result in results])
    return Schedule(
        time_s=series.time,
        step_s=series.duration_s,
        grid_kw=np.array([result.grid_kw for result in results]),
        power_kw=gathered({**site.units, **site.renewables}, [result.power_kw for result in results]),
        running=gathered(site.generators, [dict.fromkeys(state.running_for_minutes, 1.0) for state in states]),
        soc_percent=gathered(horizon.stores, [state.soc_percent for state in states]),
        shed_kw={name: shed_kw[name] for name in series.load_kw if site.loads[name].shed or shed_kw[name].any()},
        flexible_kw={name: kw - shed_kw[name] for name, kw in asked_kw.items()},
        heat_kw=gathered({**site.boilers, **site.heat_stores}, [result.heat_kw for result in results]),
        heat_shortage_kw=gathered(site.heat_loads, [result.heat_shortage_kw for result in results]),
        armed_kw={name: (series.load_kw[name] - shed_kw[name]) * on for name, on in armed.items() if on.any()},
        losses_kw=losses_kw if losses_kw.any() else None,
        master=tuple(result.master for result in results) if horizon.masters else (),
    )
