"""Checks a plan against the AC network, step by step, and repairs it.

The first plan knows nothing of the wires. A power flow of each step, with the units' kvar at its best, gives the losses
and the broken limits as straight lines in each asset's power, and the plan is made again with them. That repeats until
the flows bear the plan out. A linear program can leap between plans of nearly equal cost, so the later rounds are kept
ever nearer to the one before. A current has a least value, where its kW passes through zero. If the limit lies below
that, each straight line promises what the next flow denies, so nearness then comes first, and the rounds bisect.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from controller.dispatch.state import State
from controller.network.circuit import NetworkError
from controller.network.flow import PowerFlow
from controller.network.loading import Lever, Loading, Point, kvar_spans, settled_kvar, slack_among
from controller.network.reactive import MARGIN, with_best_kvar
from controller.network.tangent import Tangent, tangent_at
from controller.planning.horizon import Horizon
from controller.planning.plan import Plan, Violation
from controller.planning.schedule import Vector
from controller.planning.wires import Linearised, Wires

MOST_ROUNDS = 10
FREE_ROUNDS = 2
SHRINK = 0.3
NEARNESS_WEIGHT = 0.01  # staying near the last plan gives way before a voltage or a current does
FIRM_WEIGHT = 100.0  # unless a current is out of reach
OUT_OF_REACH = 0.01  # of its limit, and still past it after the free rounds
LOSS_TOLERANCE = 2e-5  # of all that is injected and drawn in a step
GUIDING_TOLERANCE = 2e-3  # likewise, for a plan that only guides dispatch, which pays the losses exactly


def repaired(horizon: Horizon, within: Callable[[Wires], Plan]) -> Plan:
    """`within` makes the best plan for some wires. The lower bound is that of the last free round's straight lines."""
    plan = lossless = within(Wires())
    flows = _Flows(horizon)
    try:
        tangents, bound, reach_kw = flows.of(plan), plan.lower_bound, np.inf
        firm = False
        for count in range(MOST_ROUNDS):
            wires = flows.wires(tangents)
            reach_kw = max(reach_kw, 3 * flows.mismatch_kw(plan, tangents).max())
            near = _near(plan, reach_kw, FIRM_WEIGHT if firm else NEARNESS_WEIGHT) if reach_kw < np.inf else ()
            last, foretold, plan = plan, tangents, within(replace(wires, limits=(*wires.limits, *near)))
            bound = bound if near else plan.lower_bound
            if flows.confirm(plan, tangents := flows.of(plan), foretold):
                break
            if count + 1 >= FREE_ROUNDS:
                firm = firm or (count >= FREE_ROUNDS and any(map(_overloaded, tangents)))
                reach_kw = (0.5 if firm else SHRINK) * _furthest_move_kw(last, plan)
    except NetworkError as error:
        return _with_violations(lossless, [_no_flow(error, range(horizon.size))])
    plan = replace(plan, lower_bound=None if bound is None else min(bound, plan.cost))
    if plan.status == "optimal" and (plan.gap_percent or 0.0) > horizon.site.planning.gap_percent + 1e-3:
        plan = replace(plan, status="feasible")
    return _with_violations(plan, [*flows.violations(tangents), *flows.unpaid_losses(plan, tangents)])


def judged(horizon: Horizon, plan: Plan) -> Plan:
    """A rule's plan, whose steps were dispatched on the network already, with the limits that it still breaks."""
    flows = _Flows(horizon)
    try:
        return _with_violations(plan, list(flows.violations(flows.of(plan))))
    except NetworkError as error:
        return _with_violations(plan, [_no_flow(error, range(horizon.size))])


class _Flows:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.site = horizon, horizon.site
        self.judged = np.flatnonzero(horizon.whole).tolist()  # later steps only inform these
        # Live, a load with no meter is what the balance leaves, so its forecast holds the losses already.
        metered = (any("power_kw" in each.readable for each in load.device) for load in self.site.loads.values())
        self.pays_losses = horizon.state.metering is None or all(metered)
        self.loads = [name for name, load in self.site.loads.items() if load.shed or load.flexible]
        self.watched: dict[int, set[int]] = {}  # the steps in which each gauge has been past its limit
        self._kvar: dict[int, dict[str, float]] = {}
        self._flows: dict[str | None, PowerFlow] = {}

    def of(self, plan: Plan) -> list[Tangent]:
        self.loads = list(dict.fromkeys([*self.loads, *(name for name, kw in plan.shed_kw.items() if kw.any())]))
        tangents = [self._tangent(plan, step) for step in range(self.horizon.size)]
        for step, tangent in enumerate(tangents):
            for gauge in np.flatnonzero(tangent.gauges.excess(tangent.values) > tangent.gauges.tolerance).tolist():
                self.watched.setdefault(gauge, set()).add(step)
        return tangents

    def wires(self, tangents: Sequence[Tangent]) -> Wires:
        every = range(len(tangents))
        losses = self._line("losses", every, tangents, [(each.losses_kw, each.loss_slopes) for each in tangents])
        limits = []
        for gauge, watched in self.watched.items():
            steps = [step for step in sorted(watched) if _can_move(tangents[step], gauge)]
            lines = [_excess_line(tangents[step], gauge) for step in steps]
            limits += [self._line(tangents[0].gauges.labels[gauge][1], steps, tangents, lines)] if steps else []
        return Wires(losses if self.pays_losses else None, tuple(limits))

    def mismatch_kw(self, plan: Plan, tangents: Sequence[Tangent]) -> Vector:
        true_kw = np.array([each.losses_kw for each in tangents]) * self.pays_losses
        mismatch_kw: Vector = np.abs(true_kw - (0.0 if plan.losses_kw is None else plan.losses_kw))
        return mismatch_kw

    def unpaid_losses(self, plan: Plan, tangents: Sequence[Tangent]) -> Iterator[Violation]:
        share = LOSS_TOLERANCE if self.horizon.integer_steps is None else GUIDING_TOLERANCE
        off_kw, allowed_kw = (
            self.mismatch_kw(plan, tangents),
            [0.01 + share * _throughput_kw(each) for each in tangents],
        )
        if steps := [step for step in self.judged if off_kw[step] > allowed_kw[step] and not tangents[step].failure]:
            yield Violation("losses", "the network", float(off_kw[steps].max()), "kW", tuple(steps))

    def confirm(self, plan: Plan, tangents: Sequence[Tangent], before: Sequence[Tangent]) -> bool:
        """The losses agree, and each limit holds, or was broken as far last time and so cannot be helped."""
        for step in self.judged:
            now, gauges = tangents[step], tangents[step].gauges
            excess = gauges.excess(now.values)
            moved = np.abs(now.values - before[step].values) > gauges.tolerance + 0.01 * excess.clip(0.0)
            if ((excess > gauges.tolerance) & moved).any():
                return False
        return not any(self.unpaid_losses(plan, tangents))

    def violations(self, tangents: Sequence[Tangent]) -> Iterator[Violation]:
        found: dict[tuple[str, str, str], dict[int, float]] = {}
        for step in self.judged:
            if error := tangents[step].failure:
                found.setdefault(("power_flow", error.bus, "kW"), {})[step] = 0.0
                continue
            for each in tangents[step].gauges.violations(tangents[step].values):
                amounts = found.setdefault((each.kind, each.name, each.unit), {})
                amounts[step] = max(each.amount, amounts.get(step, 0.0))
        for (kind, name, unit), amounts in found.items():
            yield Violation(kind, name, max(amounts.values()), unit, tuple(amounts))

    def _tangent(self, plan: Plan, step: int) -> Tangent:
        site, horizon = self.site, self.horizon
        demand_kw = {name: float(kw[step]) for name, kw in {**horizon.series.load_kw, **plan.flexible_kw}.items()}
        stated = horizon.state
        state = State(load_kw=demand_kw, power_factor=stated.power_factor, source_voltage_pu=stated.source_voltage_pu)
        loading = Loading.of(site, state)
        off = {name for name, running in plan.running.items() if running[step] < 0.5}
        on = [name for name in (*site.units, *site.renewables) if horizon.in_service(name) and name not in off]
        master = plan.master[step] if plan.master else stated.master
        slack = slack_among(site, [name for name in on if name in site.units], master) if horizon.islanded else None
        if slack not in self._flows:
            self._flows[slack] = loading.power_flow(slack)
        injected_kw = {name: float(kw[step]) for name, kw in plan.power_kw.items()}
        for name, kw in demand_kw.items():
            injected_kw[name] = (float(plan.shed_kw[name][step]) if name in plan.shed_kw else 0.0) - kw
        spans = kvar_spans(site, stated, on, slack)
        point = Point(injected_kw, settled_kvar(spans, self._kvar.get(step) or self._kvar.get(step - 1, {})), slack)
        point = with_best_kvar(loading, self._flows[slack], point, spans)
        self._kvar[step] = dict(point.kvar)
        levers = [Lever(name) for name in (*plan.power_kw, *self.loads)]
        return tangent_at(loading, self._flows[slack], point, loading.injected_kva(point, {}), levers)

    def _line(
        self, name: str, steps: Sequence[int], tangents: Sequence[Tangent], lines: Sequence[tuple[float, Vector]]
    ) -> Linearised:
        """From a value and its slopes in each step. A plan counts a load's power as drawn, not as injected."""
        slopes = np.array([each for _, each in lines])
        around = np.array([tangents[step].around for step in steps])
        constant = np.array([value for value, _ in lines]) - (slopes * around).sum(axis=1)
        per_kw = {
            lever.name: -column if lever.name in self.site.loads else column
            for lever, column in zip(tangents[0].levers, slopes.T, strict=True)
        }
        return Linearised(name, np.array(steps, np.intp), constant, per_kw)


def _throughput_kw(tangent: Tangent) -> float:
    return float(np.abs(tangent.around).sum() + np.abs(tangent.sent_kva).max(initial=0.0))


def _overloaded(tangent: Tangent) -> bool:
    currents = np.array([kind == "current" for kind, _ in tangent.gauges.labels])
    return bool((tangent.values > (1 + OUT_OF_REACH) * tangent.gauges.high)[currents].any())


def _can_move(tangent: Tangent, gauge: int) -> bool:
    return bool(np.abs(tangent.slopes[:, gauge]).max(initial=0.0) > 1e-4 * tangent.gauges.tolerance[gauge])


def _excess_line(tangent: Tangent, gauge: int) -> tuple[float, Vector]:
    """Past the nearer limit, with a little margin, scaled so that one is about a kW."""
    gauges, value, slopes = tangent.gauges, tangent.values[gauge], tangent.slopes[:, gauge]
    above, below, scale = value - gauges.high[gauge], gauges.low[gauge] - value, np.abs(slopes).max()
    excess = max(above, below) + MARGIN * gauges.tolerance[gauge]
    return float(excess / scale), (slopes if above > below else -slopes) / scale


def _furthest_move_kw(last: Plan, plan: Plan) -> float:
    return max((float(np.abs(kw - last.power_kw[name]).max()) for name, kw in plan.power_kw.items()), default=0.0)


def _near(plan: Plan, reach_kw: float, weight: float) -> tuple[Linearised, ...]:
    steps = np.arange(len(plan.time_s))
    return tuple(
        Linearised(name, steps, -signed * kw - weight * reach_kw, {name: np.full(len(kw), signed)})
        for name, kw in plan.power_kw.items()
        for signed in (weight, -weight)
    )


def _no_flow(error: NetworkError, steps: range) -> Violation:
    return Violation("power_flow", f"{error.bus} ({error.message})", 0.0, "kW", tuple(steps))


def _with_violations(plan: Plan, found: Sequence[Violation]) -> Plan:
    """Those of the straight lines give place to those of the power flow."""
    violations = (*(each for each in plan.violations if each.constraint != "network"), *found)
    status = "relaxed" if violations else "feasible" if plan.status == "relaxed" else plan.status
    return replace(plan, violations=violations, status=status)
