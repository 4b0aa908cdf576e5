"""Generators: commitment with minimum times and hot or cold starts, and the ramps of every unit."""

import numpy as np

from controller.dispatch.costs import allowed_spans, cost_curves
from controller.planning.horizon import INSTANT_S, Horizon
from controller.planning.milp.curves import add_output
from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model, Rank
from controller.planning.milp.variables import Variables
from controller.planning.schedule import Indices
from controller.site.assets import Commitment, Generator


def add_generators(model: Model, horizon: Horizon, plant: Variables) -> None:
    for name, generator in horizon.site.generators.items():
        spans = allowed_spans(generator.min_kw, generator.max_kw, generator.forbidden_kw)
        on = plant.running[name] = _running(model, horizon, name, generator)
        plant.power_kw[name] = add_output(model, horizon, cost_curves(horizon.site)[name], spans, on)
        plant.low_kw[name], plant.high_kw[name] = generator.min_kw * on, generator.max_kw * on


def add_ramps(model: Model, horizon: Horizon, plant: Variables) -> None:
    """A unit may always start at its lowest output, and stop from it."""
    previous = horizon.state.previous.power_kw if horizon.state.previous else {}
    for name, unit in horizon.site.units.items():
        if unit.ramp_kw_per_min is None or not horizon.in_service(name):
            continue
        power_kw, on, lowest_kw = plant.power_kw[name], plant.running[name], 0.0
        known_kw, was_running = previous.get(name), name not in horizon.state.stopped_for_minutes
        if isinstance(unit, Generator):
            lowest_kw = min(allowed_spans(unit.min_kw, unit.max_kw, unit.forbidden_kw), default=(0.0,))[0]
            if not was_running:
                known_kw = 0.0
            elif known_kw is not None:
                known_kw = min(max(known_kw, lowest_kw), unit.max_kw)
        reach_kw = unit.ramp_kw_per_min * 60 * horizon.hours
        extra_kw = np.maximum(lowest_kw - reach_kw, 0)
        rise_kw = power_kw - power_kw.previous(known_kw or 0.0)
        steps = slice(0 if known_kw is not None else 1, None)
        model.require(
            rise_kw[steps] <= (reach_kw + extra_kw * (1 - on.previous(was_running)))[steps],
            -rise_kw[steps] <= (reach_kw + extra_kw * (1 - on))[steps],
        )


def _running(model: Model, horizon: Horizon, name: str, generator: Generator) -> Linear:
    if not horizon.in_service(name):
        return Linear.of(np.zeros(horizon.size))
    if generator.commitment:
        return _commitment(model, horizon, name, generator.commitment)
    if horizon.may_stop and generator.min_kw:
        on = model.variables(horizon.size, 0, 1, horizon.whole)
        model.require(on + model.slack(Rank.RUNNING, horizon.hours) >= 1)
        return on
    return Linear.of(np.ones(horizon.size))


def _commitment(model: Model, horizon: Horizon, name: str, commitment: Commitment) -> Linear:
    """Rajan and Takriti's inequalities, which leave no fraction to branch on for a unit alone."""
    size, elapsed_s, state = horizon.size, horizon.elapsed_s + INSTANT_S, horizon.state
    was_running = name in state.running_for_minutes
    must_run = elapsed_s < 60 * (commitment.min_up_minutes - state.running_for_minutes.get(name, np.inf))
    must_rest = elapsed_s < 60 * (commitment.min_down_minutes - state.stopped_for_minutes.get(name, np.inf))
    on = model.variables(
        size, (must_run & (not horizon.may_stop)).astype(float), (~must_rest).astype(float), horizon.whole
    )
    model.switches.append(on[np.flatnonzero(horizon.whole)])
    starts, stops = model.variables(size, 0, 1), model.variables(size, 0, 1)
    model.equate(on - on.previous(was_running), starts - stops)
    excused = on
    if horizon.may_stop:
        excused = on + model.slack(Rank.RUNNING, horizon.hours)
        model.require(excused >= must_run.astype(float), starts <= on)
    after = np.arange(1, size + 1)
    model.require(
        starts.sums(_since(horizon, 60 * commitment.min_up_minutes - INSTANT_S), after) <= excused,
        stops.sums(_since(horizon, 60 * commitment.min_down_minutes - INSTANT_S), after) <= 1 - on,
    )
    _add_start_costs(model, horizon, name, commitment, starts, stops)
    return on


def _since(horizon: Horizon, window_s: float) -> Indices:
    """For each step, the first that began no more than `window_s` before it."""
    return np.searchsorted(horizon.elapsed_s, horizon.elapsed_s - max(window_s, 0))


def _add_start_costs(
    model: Model, horizon: Horizon, name: str, commitment: Commitment, starts: Linear, stops: Linear
) -> None:
    hot_cost = commitment.start_cost
    cold_cost = hot_cost if commitment.cold_start_cost is None else commitment.cold_start_cost
    model.minimise(min(hot_cost, cold_cost) * starts)
    if cold_cost != hot_cost:
        warm_s = 60 * commitment.cold_after_minutes + INSTANT_S
        still_warm = horizon.elapsed_s + 60 * horizon.state.stopped_for_minutes.get(name, np.inf) <= warm_s
        recent_stops = stops.sums(_since(horizon, warm_s), np.arange(horizon.size)) + still_warm.astype(float)
        if cold_cost > hot_cost:
            cold = model.variables(horizon.size)
            model.require(cold >= starts - recent_stops)
            model.minimise((cold_cost - hot_cost) * cold)
        else:
            cold = model.variables(horizon.size, 0, 1, horizon.whole)
            model.require(cold <= starts, recent_stops <= (len(recent_stops.columns) + 1) * (1 - cold))
            model.minimise((hot_cost - cold_cost) * (starts - cold))
