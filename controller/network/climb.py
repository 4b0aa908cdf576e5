"""Huang, Yao and Wu's climb, with a power flow at each step.

Every source starts at its minimum. At each step, each source that has room is tried one step higher, in one batch of
power flows. The step goes to the least incremental cost for each kW that reaches the load, among those that take no
voltage or current further past its limit. While one is passed, kvar is moved if that helps, and else the step goes to
the source that relieves it for the least extra cost. The climb ends when the flow shows that the load and the losses
are met. The shifts of the direct search go on from there.
"""

from collections.abc import Mapping

import numpy as np

from controller.dispatch.costs import Span, Vector
from controller.dispatch.interval import interval_of
from controller.dispatch.model import Model
from controller.dispatch.program import Column
from controller.network.flow import Flows, Phasors
from controller.network.loading import Lever, Loading, Point
from controller.network.tangent import Gauges, readings
from controller.site.schema import PCC

STEPS = 100
KVAR_STEPS = 12  # across a unit's range
MOST_TRIALS = 2000


def climb(loading: Loading, lossless: Point, reactive: Mapping[str, Span]) -> Point:
    """Loads and renewables stay as in `lossless`, which is also the answer if a flow on the way fails."""
    columns = _columns(loading)
    at_kw, trials = {name: column.low for name, column in columns.items()}, _Trials(loading, lossless.slack, reactive)
    units = [name for name in columns if name != PCC]
    # The last trial is the grid's, and moves nothing: the slack already stands in for all that is not yet supplied.
    nudges = np.concatenate([loading.nudges([Lever(name) for name in units]), 0 * loading.idle_kva[None]])
    point, step_kw = lossless, 0.0
    for _ in range(MOST_TRIALS):
        point = point._replace(injected_kw={**point.injected_kw, **{name: at_kw[name] for name in units}})
        kva = loading.injected_kva(point, loading.state.unmetered_kw)
        step_kw = step_kw or max((-kva.real.sum() - at_kw[PCC]) / STEPS, 1e-3)
        steps_kw = np.array([min(step_kw, column.high - at_kw[name]) for name, column in columns.items()])
        tried_kva = kva + steps_kw[:, None, None] * nudges
        if (flows := trials.flow.solve(tried_kva)) is None:
            return lossless
        short_kw = flows.slack_kva[-1].real - at_kw[PCC]
        delivered_kw = steps_kw + flows.losses_kw[-1] - flows.losses_kw
        if short_kw < 1e-3 or not (useful := (steps_kw > 1e-9) & (delivered_kw > steps_kw / 10)).any():
            break
        costs = np.where(useful, _added_costs(columns, at_kw, steps_kw) / delivered_kw.clip(1e-12), np.inf)
        harm, cheapest = trials.harm(flows), int(costs.argmin())
        if harm[cheapest] > 1 and (kvar := trials.making_way(point.kvar, tried_kva[cheapest], harm[cheapest])):
            point = point._replace(kvar={**point.kvar, **kvar})
            continue
        best = _best_step(costs, harm[-1] - harm)
        at_kw[list(columns)[best]] += steps_kw[best] * min(1.0, short_kw / delivered_kw[best])
    return point


def _best_step(costs: Vector, relief: Vector) -> int:
    helps, useful = (relief > 1) & (costs < np.inf), costs < np.inf
    if helps.any():
        return int(np.where(helps, (costs - costs.min()) / relief.clip(1.0), np.inf).argmin())
    return int(np.lexsort([costs, relief < -1, ~useful])[0])


def _columns(loading: Loading) -> dict[str, Column]:
    """The sources, and last the grid, which a schedule holds still."""
    model = Model(interval_of(loading.site, loading.state), relaxing=False)
    columns = {column.name: column for column in model.program.columns[: model.grid + 1]}
    if (schedule_kw := model.interval.prices.schedule_kw) is not None:
        kw = min(max(schedule_kw, columns[PCC].low), columns[PCC].high)
        columns[PCC] = columns[PCC]._replace(low=kw, high=kw)
    return columns


def _added_costs(columns: Mapping[str, Column], at_kw: Mapping[str, float], steps_kw: Vector) -> Vector:
    steps = zip(columns.items(), steps_kw, strict=True)
    return np.array([column.cost(at_kw[name] + kw) - column.cost(at_kw[name]) for (name, column), kw in steps])


class _Trials:
    def __init__(self, loading: Loading, slack: str | None, reactive: Mapping[str, Span]) -> None:
        self.loading, self.reactive = loading, reactive
        self.flow, self.gauges = loading.power_flow(slack), Gauges.of(loading, slack)

    def harm(self, flows: Flows) -> Vector:
        harm: Vector = (self.gauges.excess(readings(flows)).clip(0.0) / self.gauges.tolerance).sum(axis=1)
        return harm

    def making_way(self, kvar: Mapping[str, float], kva: Phasors, harm: float) -> dict[str, float]:
        """The one step of kvar that does most to lessen the harm, if any does."""
        steps = [
            (name, min(max(kvar[name] + sign * (high - low) / KVAR_STEPS, low), high))
            for name, (low, high) in self.reactive.items()
            for sign in (1, -1)
        ]
        nudges = self.loading.nudges([Lever(name, reactive=True) for name, _ in steps])
        moves_kvar = np.array([to_kvar - kvar[name] for name, to_kvar in steps])
        if not steps or (flows := self.flow.solve(kva + moves_kvar[:, None, None] * nudges)) is None:
            return {}
        harms = self.harm(flows)
        return dict([steps[int(harms.argmin())]]) if harms.min() < harm - 1 else {}
