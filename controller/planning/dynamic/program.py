"""The cheapest commitment, by dynamic programming over stored energy and the generators' timers.

Branch and bound is at its worst on a battery beside an engine: many cycles cost almost the same, and the relaxation
cannot tell them apart. Here the cost still to come is kept as an exact piecewise-linear function of stored energy, one
for each state of the timers, so there is no grid. Ripples too small to matter are smoothed away, always downwards.
The battery's limits are steep walls rather than bans, which keeps each function continuous.

Ties and ramps are left out, and a daily quota is replaced by its price. What is solved is thus a relaxation: its
optimum is a true bound, and its commitment is only a proposal, which the full model then tries.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np

from controller.planning.dynamic.piecewise import Piecewise, after_best_move, best_move, lower_of
from controller.planning.dynamic.stages import Way, chooses_direction, step_costs
from controller.planning.horizon import INSTANT_S, Horizon, usual_range_percent
from controller.planning.schedule import Vector
from controller.site.assets import Commitment

Timer = tuple[bool, float]  # whether it runs, and for how many seconds it has been so, up to the longest that matters
Timers = tuple[Timer, ...]
Choices = dict[Timers, list[tuple[Timers, float]]]  # what may follow each state, with the cost of the starts

MAX_GENERATORS, MAX_STATES_A_STEP, MAX_CORNERS = 3, 128, 30_000_000
WALL = 1e4  # how much dearer than fuel a kWh beyond the battery's limits is


@dataclass(frozen=True)
class Effort:
    price_per_kwh: float  # a typical one
    tolerance: float  # how far the bound may fall short of the optimum, roughly
    deadline: float  # on the monotonic clock


@dataclass(frozen=True, eq=False)
class Proposal:
    bound: float
    running: Mapping[str, Vector]
    importing: Vector


def suits(horizon: Horizon) -> bool:
    """Whether so little is left out that the bound is likely to be close."""
    site, reserve = horizon.site, horizon.site.reserve
    on_grid = site.grid is not None and not horizon.islanded
    coupled = (
        on_grid
        and site.grid
        and (site.grid.demand_charge_per_kw or reserve.islanding != "none" or reserve.ride_through_minutes)
    )
    other = site.boilers or site.heat_loads or site.heat_stores or horizon.wires.losses_kw or reserve.largest_unit
    switched = len(_switched(horizon))
    simple = len(site.batteries) == 1 and switched <= MAX_GENERATORS and bool(switched or chooses_direction(horizon))
    return simple and bool(horizon.whole.all()) and not (coupled or other or horizon.may_stop)


def propose(horizon: Horizon, worth: Mapping[str, Vector], effort: Effort) -> Proposal | None:
    """None where it would take too long, or finds nothing feasible."""
    program = DynamicProgram(horizon, worth, WALL * effort.price_per_kwh)
    choices = program.reachable()
    futures = (
        None if choices is None else program.futures(choices, effort.tolerance / horizon.size / 4, effort.deadline)
    )
    return None if choices is None or futures is None else program.cheapest(choices, futures)


def _switched(horizon: Horizon) -> dict[str, Commitment]:
    generators = horizon.site.generators
    return {name: unit.commitment for name, unit in generators.items() if unit.commitment and horizon.in_service(name)}


def _following(commitment: Commitment, timer: Timer, step_s: float) -> Iterator[tuple[Timer, float]]:
    runs, for_s = timer
    up_s, down_s, warm_s = (
        60 * minutes
        for minutes in (commitment.min_up_minutes, commitment.min_down_minutes, commitment.cold_after_minutes)
    )
    matters_s = {True: up_s, False: down_s if commitment.cold_start_cost is None else max(down_s, warm_s + 1)}
    yield (runs, min(for_s + step_s, matters_s[runs])), 0.0
    if for_s >= (up_s if runs else down_s) - INSTANT_S:
        cold_cost = commitment.cold_start_cost if for_s > warm_s + INSTANT_S else None
        cost = 0.0 if runs else commitment.start_cost if cold_cost is None else cold_cost
        yield (not runs, min(step_s, matters_s[not runs])), cost


class DynamicProgram:
    def __init__(self, horizon: Horizon, worth: Mapping[str, Vector], steepness: float) -> None:
        site, state = horizon.site, horizon.state
        self.horizon, self.worth, self.steepness, self.switched = horizon, worth, steepness, _switched(horizon)
        ((name, battery),) = site.batteries.items()
        start, (low, high), percent_kwh = (
            state.soc_percent[name],
            usual_range_percent(battery),
            battery.capacity_kwh / 100,
        )
        self.start_kwh, self.end_kwh = start * percent_kwh, (horizon.end_floor_percent(name) or 0.0) * percent_kwh
        self.low_kwh, self.high_kwh = min(low, start) * percent_kwh, max(high, start) * percent_kwh
        fastest_kw = battery.charge_max_kw + battery.discharge_max_kw * 100 / battery.discharge_efficiency_percent
        self.reach_kwh = 2 * fastest_kw * float(horizon.hours.max()) + 1
        timers = {**state.stopped_for_minutes, **state.running_for_minutes}
        self.first: Timers = tuple((name in state.running_for_minutes, 60 * timers[name]) for name in self.switched)
        self._costs_of = cache(self._costs_while)

    def reachable(self) -> list[Choices] | None:
        """For each step, the states that it can begin in and what may follow them."""
        steps: list[Choices] = []
        states, following = {self.first}, cache(self._following)
        for step, step_s in enumerate(self.horizon.series.duration_s.tolist()):
            if len(states) > MAX_STATES_A_STEP:
                return None
            steps.append(
                {now: [each for each in following(now, step_s) if self._costs(step, each[0])] for now in states}
            )
            states = {after for choices in steps[-1].values() for after, _ in choices}
        return steps if states else None

    def futures(self, steps: list[Choices], tolerance: float, deadline: float) -> list[dict[Timers, Piecewise]] | None:
        """For each step, the cost still to come after it, by the state and the stored energy that it ends with."""
        x = np.unique([self.low_kwh - 1, self.end_kwh, self.high_kwh + 1])
        last = self._walled(Piecewise(x, self.steepness * np.maximum(self.end_kwh - x, 0)))
        futures, corners = [{after: last for choices in steps[-1].values() for after, _ in choices}], 0
        for step in range(len(steps) - 1, 0, -1):
            through = {
                after: reduce(lower_of, (after_best_move(future, way.cost) for way in self._costs(step, after)))
                for after, future in futures[-1].items()
            }
            futures.append({})
            for now, choices in steps[step].items():
                if ways := [Piecewise(way.x, way.y + cost) for after, cost in choices if (way := through.get(after))]:
                    futures[-1][now] = self._walled(reduce(lower_of, ways)).coarsened(tolerance)
            corners += sum(len(future.x) for future in futures[-1].values())
            if corners > MAX_CORNERS or time.monotonic() > deadline:
                return None
        return futures[::-1]

    def cheapest(self, steps: list[Choices], futures: list[dict[Timers, Piecewise]]) -> Proposal:
        now, stored_kwh, totals, running, importing = self.first, self.start_kwh, [], [], []
        for step, choices in enumerate(steps):
            options = [
                (total + start_cost, after, end_kwh, way.importing)
                for after, start_cost in choices[now]
                if after in futures[step]
                for way in self._costs(step, after)
                for total, end_kwh in [best_move(futures[step][after], way.cost, stored_kwh)]
            ]
            total, now, stored_kwh, imports = min(options)
            stored_kwh = min(max(stored_kwh, self.low_kwh), self.high_kwh)
            totals.append(total)
            importing.append(imports)
            running.append([runs for runs, _ in now])
        by_generator = dict(zip(self.switched, np.array(running, float).T, strict=True))
        return Proposal(totals[0], by_generator, np.array(importing, float))

    def _walled(self, future: Piecewise) -> Piecewise:
        return future.walled(self.low_kwh, max(self.high_kwh, self.low_kwh + 1e-6), self.reach_kwh, self.steepness)

    def _following(self, now: Timers, step_s: float) -> list[tuple[Timers, float]]:
        each = (
            _following(commitment, timer, step_s) for commitment, timer in zip(self.switched.values(), now, strict=True)
        )
        return [(tuple(timer for timer, _ in way), sum(cost for _, cost in way)) for way in product(*each)]

    def _costs(self, step: int, timers: Timers) -> list[Way]:
        return self._costs_of(tuple(runs for runs, _ in timers))[step]

    def _costs_while(self, running: tuple[bool, ...]) -> list[list[Way]]:
        horizon, off = self.horizon, {name for name, runs in zip(self.switched, running, strict=True) if not runs}
        names = frozenset(name for name in horizon.site.generators if horizon.in_service(name) and name not in off)
        return step_costs(horizon, names, self.worth)
