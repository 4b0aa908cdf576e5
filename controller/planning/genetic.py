"""Ma et al.'s genetic algorithm, which tunes their rules over a forecast.

A chromosome has two genes for each hour: the net load above which the generators take over, and the level to which
they charge the battery. Its fitness is the cost of running the rules with them. The paper does not give its encoding;
this one yields set points rather than powers, so that it still works when the forecast is wrong.

The population, generations and rates are the paper's. Parents are picked by tournament, and the best always survives.
The first member has the paper's own set points, so the result is never less fit than `dongao_rules`.
"""

from dataclasses import replace

import numpy as np

from controller.dispatch.costs import cost_curves, delivery_cost_per_kwh
from controller.dispatch.state import State
from controller.planning.guidance import SetPoints
from controller.planning.horizon import Horizon
from controller.planning.plan import Plan
from controller.planning.report import checked_plan
from controller.planning.rollout import roll_out
from controller.planning.rules.dongao import battery_can_lead, paper_set_points, pooled, stored_kwh
from controller.planning.rules.set_points import SLIVER, order, wants_generators
from controller.planning.rules.situation import SHORTEST_REST_H, START_LEAD_H, Situation, late_pace_kw
from controller.planning.schedule import Vector
from controller.series.site import SiteSeries
from controller.site.assets import Commitment
from controller.site.schema import Site

POPULATION, GENERATIONS, CROSSOVER_RATE, MUTATION_RATE = 50, 400, 0.3, 0.4
PATIENCE = 40  # generations without a gain, after which it stops
MAX_STEPS_SIMULATED = 500_000  # a long series gets fewer generations; a time limit would not be repeatable
SHORTAGE_FACTOR = 100  # what an unserved kWh counts for, in kWh of the generators'


def genetic(site: Site, series: SiteSeries, state: State | None = None, *, seed: int = 0) -> Plan:
    horizon = Horizon.for_a_rule(site, series, state)
    now = Situation(site, horizon.state, float(series.time[0]))
    if not (now.generators and now.batteries):
        return checked_plan(horizon, roll_out(horizon, "load_following"), "genetic")
    fitness = Fitness(horizon, now)
    generations = min(GENERATIONS, max(MAX_STEPS_SIMULATED // horizon.size, 1))
    switch_kw, charge_to_kwh = fitness.decoded(evolve(fitness, np.random.default_rng(seed), generations)[None])
    genes = {"switch_kw": switch_kw[:, 0], "charge_to_percent": 100 * charge_to_kwh[:, 0] / fitness.pools.capacity_kwh}
    set_points = [SetPoints(*pair) for pair in zip(*(values.tolist() for values in genes.values()), strict=True)]
    return replace(checked_plan(horizon, roll_out(horizon, "genetic", set_points), "genetic"), set_points=genes)


def evolve(fitness: "Fitness", random: np.random.Generator, generations: int) -> Vector:
    """The fittest chromosome found: an array of hours by genes, each from 0 to 1."""
    hours = fitness.hour[-1] + 1
    population = np.repeat(random.random((POPULATION, 1, 2)), hours, axis=1)
    population[0] = fitness.paper_genes
    costs, idle = fitness(population), 0
    for _ in range(generations):
        rivals = random.integers(POPULATION, size=(2, 2, POPULATION))
        mothers, fathers = population[np.where(costs[rivals[0]] <= costs[rivals[1]], rivals[0], rivals[1])]
        first, last = np.sort(random.integers(hours + 1, size=(2, POPULATION, 1)), axis=0)
        crossed = (
            (np.arange(hours) >= first) & (np.arange(hours) < last) & (random.random((POPULATION, 1)) < CROSSOVER_RATE)
        )
        children = np.where(crossed[:, :, None], fathers, mothers)
        _mutate(children, random)
        children[0], best = population[costs.argmin()], costs.min()
        population, costs = children, fitness(children)
        idle = 0 if costs.min() < best - 1e-6 * abs(best) else idle + 1
        if idle == PATIENCE:
            break
    fittest: Vector = population[costs.argmin()]
    return fittest


def _mutate(children: Vector, random: np.random.Generator) -> None:
    """Set one gene anew over a few hours in a row. A third of the draws go to each end of its range."""
    hours = children.shape[1]
    start, length = random.integers(hours, size=(POPULATION, 1)), random.integers(1, 5, size=(POPULATION, 1))
    when = (
        (np.arange(hours) >= start)
        & (np.arange(hours) < start + length)
        & (random.random((POPULATION, 1)) < MUTATION_RATE)
    )
    which = np.arange(2) == random.integers(2, size=(POPULATION, 1, 1))
    drawn = np.clip(random.uniform(-1, 2, size=(POPULATION, 1, 1)), 0, 1)
    np.copyto(children, drawn, where=when[:, :, None] & which)


class Fitness:
    """The cost of the rules on one bus, for a whole population at once. Charge left at the end counts as fuel saved."""

    def __init__(self, horizon: Horizon, now: Situation) -> None:
        site, zero = horizon.site, np.zeros(horizon.size)
        self.horizon, self.now, self.pools = horizon, now, pooled(now)
        self.hour = np.unique(horizon.elapsed_s // 3600, return_inverse=True)[1]
        self.net_kw = (sum(horizon.series.load_kw.values(), zero) - sum(horizon.available_kw.values(), zero)).tolist()
        self.reserve_kw = sum(horizon.variation_kw.values(), zero).tolist()
        self.paper_genes = (min(paper_set_points(site).switch_kw / self.pools.max_kw, 1.0), 1.0)
        self.lead = now.generators[0]
        self.commitment = site.generators[self.lead].commitment or Commitment()
        self.output_kw, self.cost_per_h = self._merit_curve()
        self.fuel_per_kwh = max(float(self.cost_per_h[-1] - self.cost_per_h[0]), SLIVER) / max(
            np.ptp(self.output_kw), 1
        )
        self.idle_per_h = sum(
            cost_curves(site)[name].at(site.generators[name].min_kw)
            for name in now.generators
            if not site.generators[name].commitment
        )
        self.wear_per_kwh = float(np.mean([delivery_cost_per_kwh(site.batteries[name]) for name in now.batteries]))
        flexible = {name: load.flexible for name, load in site.loads.items() if load.flexible}
        self.flexible_max_kw = sum(each.block_kw * each.blocks for each in flexible.values())
        self.late_pace_kw = sum(map(late_pace_kw, flexible.values()))
        self.value_per_kwh = min((each.value_per_kwh for each in flexible.values()), default=0.0)
        first, stop, midnights = horizon.days
        self.hours_after = ((np.repeat(midnights[:, 1], stop - first) - horizon.series.edges[1:]) / 3600).tolist()
        self.quota_kwh = dict.fromkeys(first.tolist(), sum(each.daily_kwh or 0.0 for each in flexible.values()))
        self.quota_kwh[0] -= sum(horizon.delivered_kwh.values())

    def decoded(self, population: Vector) -> tuple[Vector, Vector]:
        """Each step's switching load and charging level, as steps by members."""
        switch, charge_to = population[:, self.hour].T
        return switch * self.pools.max_kw, self.pools.low_kwh + charge_to * (self.pools.high_kwh - self.pools.low_kwh)

    def __call__(self, population: Vector) -> Vector:
        pools, commitment, state = self.pools, self.commitment, self.horizon.state
        switch_kw, charge_to_kwh = self.decoded(population)
        zero, leads = np.zeros(len(population)), battery_can_lead(self.now)
        on = np.full(len(population), self.now.runs(self.lead))
        minutes = zero + (state.running_for_minutes if on[0] else state.stopped_for_minutes).get(self.lead, np.inf)
        stored, owed_kwh, cost = zero + stored_kwh(self.now), zero, zero.copy()
        rest_h = max(commitment.min_down_minutes / 60, SHORTEST_REST_H) + START_LEAD_H
        for step, hours in enumerate(self.horizon.hours.tolist()):
            owed_kwh = zero + self.quota_kwh[step] if step in self.quota_kwh else owed_kwh
            net_kw, reserve_kw, flexible_kw = (
                self.net_kw[step],
                self.reserve_kw[step],
                self._flexible_range_kw(step, owed_kwh),
            )
            endurance_h = np.where(on, max(hours, rest_h), max(hours, START_LEAD_H))
            wanted = wants_generators(pools, net_kw + flexible_kw[0], reserve_kw, stored, endurance_h, switch_kw[step])
            locked = minutes < np.where(on, commitment.min_up_minutes, commitment.min_down_minutes) - SLIVER
            was_on, on = on, np.where(locked, on, wanted | (not leads))
            minutes = np.where(on == was_on, minutes, 0) + 60 * hours
            chosen = order(pools, hours, net_kw, reserve_kw, stored, flexible_kw, on, charge_to_kwh[step])
            given_kw = np.maximum(chosen.battery_kw, 0)
            stored = stored - hours * (
                given_kw / pools.discharge_efficiency + (chosen.battery_kw - given_kw) * pools.charge_efficiency
            )
            owed_kwh = owed_kwh - chosen.flexible_kw * hours
            short_kw = np.maximum(chosen.short_kw, 0) + np.maximum(flexible_kw[0] - chosen.flexible_kw, 0)
            per_h = np.where(on, np.interp(chosen.generators_kw, self.output_kw, self.cost_per_h), self.idle_per_h)
            per_h += self.wear_per_kwh * given_kw + SHORTAGE_FACTOR * self.fuel_per_kwh * short_kw
            cost += hours * (per_h - self.value_per_kwh * chosen.flexible_kw) + commitment.start_cost * (on & ~was_on)
        return cost - stored * self.fuel_per_kwh / pools.charge_efficiency

    def _flexible_range_kw(self, step: int, owed_kwh: Vector) -> tuple[Vector | float, Vector | float]:
        most_kw, block_kw, hours = self.flexible_max_kw, self.pools.block_kw, self.horizon.hours[step]
        if not most_kw:
            return 0.0, 0.0
        wanted_kwh = np.array([owed_kwh - self.late_pace_kw * max(self.hours_after[step], 0), owed_kwh])
        due_kw, useful_kw = np.minimum(
            np.maximum(np.ceil(wanted_kwh / (block_kw * hours) - SLIVER), 0) * block_kw, most_kw
        )
        return due_kw, most_kw if self.value_per_kwh else useful_kw

    def _merit_curve(self) -> tuple[Vector, Vector]:
        """The pool's cost an hour, with each generator filled before the next one starts."""
        site, output_kw, cost_per_h = self.horizon.site, [np.zeros(1)], [np.zeros(1)]
        for name in self.now.generators:
            kw = np.linspace(site.generators[name].min_kw, site.generators[name].max_kw, 33)
            output_kw.append(output_kw[-1][-1] + kw)
            cost_per_h.append(cost_per_h[-1][-1] + cost_curves(site)[name].at(kw))
        return np.concatenate(output_kw[1:]), np.concatenate(cost_per_h[1:])
