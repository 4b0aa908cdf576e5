"""Huang, Yao and Wu's climb, with a power flow at each step.

Every source starts at its minimum. At each step, each source that has room is tried one step higher, in one batch of
power flows. The step goes to the least incremental cost for each kW that reaches the load, among those that take no
voltage or current further past its limit. It ends when the flow shows that the load and the losses are met. The shifts
of the direct search go on from there.
"""

from collections.abc import Mapping

import numpy as np

from controller.dispatch.interval import interval_of
from controller.dispatch.model import Model
from controller.dispatch.program import Column
from controller.network.loading import Lever, Loading, Point
from controller.network.tangent import Gauges, readings
from controller.site.schema import PCC

STEPS = 100


def climb(loading: Loading, lossless: Point) -> Point:
    """Loads, renewables and kvar stay as in `lossless`, which is also the answer if a flow on the way fails."""
    model = Model(interval_of(loading.site, loading.state), relaxing=False)
    columns = {column.name: column for column in model.program.columns[: model.grid + 1]}
    at_kw = {name: column.low for name, column in columns.items()}
    if (schedule_kw := model.interval.prices.schedule_kw) is not None:
        at_kw[PCC] = min(max(schedule_kw, columns[PCC].low), columns[PCC].high)
        columns[PCC] = columns[PCC]._replace(high=at_kw[PCC])
    units = [name for name in columns if name != PCC]
    flow, gauges = loading.power_flow(lossless.slack), Gauges.of(loading, lossless.slack)
    # The last trial is the grid's, and moves nothing: the slack already stands in for all that is not yet supplied.
    nudges = np.concatenate([loading.nudges([Lever(name) for name in units]), 0 * loading.idle_kva[None]])
    step_kw = 0.0
    while True:
        point = lossless._replace(injected_kw={**lossless.injected_kw, **{name: at_kw[name] for name in units}})
        kva = loading.injected_kva(point, loading.state.unmetered_kw)
        step_kw = step_kw or max((-kva.real.sum() - at_kw[PCC]) / STEPS, 1e-3)
        steps_kw = np.array([min(step_kw, columns[name].high - at_kw[name]) for name in columns])
        if (flows := flow.solve(kva + steps_kw[:, None, None] * nudges)) is None:
            return lossless
        short_kw = flows.slack_kva[-1].real - at_kw[PCC]
        delivered_kw = steps_kw + flows.losses_kw[-1] - flows.losses_kw
        if short_kw < 1e-3 or not (useful := (steps_kw > 1e-9) & (delivered_kw > steps_kw / 10)).any():
            return point
        harm = (gauges.excess(readings(flows)).clip(0.0) / gauges.tolerance).sum(axis=1)
        costs = _added_costs(columns, at_kw, steps_kw) / np.where(useful, delivered_kw, 1.0)
        best = int(np.lexsort([costs, harm > harm[-1] + 1, ~useful])[0])
        at_kw[list(columns)[best]] += steps_kw[best] * min(1.0, short_kw / delivered_kw[best])


def _added_costs(columns: Mapping[str, Column], at_kw: Mapping[str, float], steps_kw: np.ndarray) -> np.ndarray:
    steps = zip(columns.items(), steps_kw, strict=True)
    return np.array([column.cost(at_kw[name] + kw) - column.cost(at_kw[name]) for (name, column), kw in steps])
