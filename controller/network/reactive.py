"""The best kvar for given kW: first to hold the limits, then for least losses. Plans have no kvar of their own."""

from collections.abc import Mapping
from math import inf

import numpy as np

from controller.dispatch.convex import solve_convex
from controller.dispatch.costs import Span, Vector
from controller.dispatch.program import Column, Program, Row
from controller.network.flow import PowerFlow
from controller.network.loading import Lever, Loading, Point
from controller.network.tangent import Tangent, tangent_at

MOST_ROUNDS = 6
SETTLED = 0.01  # of a unit's range
PENALTY = 100.0  # kW of losses that are worth one kvar toward a limit
MARGIN = 20  # in tolerances
STEADYING = 1e-7


def with_best_kvar(loading: Loading, flow: PowerFlow, point: Point, spans: Mapping[str, Span]) -> Point:
    free = {name: span for name, span in spans.items() if span[0] < span[1]}
    levers, watched = [Lever(name, reactive=True) for name in free], set[int]()
    settled_kvar = SETTLED * np.array([high - low for low, high in free.values()])
    for _ in range(MOST_ROUNDS if free else 0):
        tangent = tangent_at(loading, flow, point, loading.injected_kva(point, {}), levers)
        watched.update(np.flatnonzero(tangent.gauges.excess(tangent.values) > 0).tolist())
        kvar = _next_kvar(tangent, free, watched)
        point = point._replace(kvar={**point.kvar, **dict(zip(free, kvar.tolist(), strict=True))})
        if (np.abs(kvar - tangent.around) <= settled_kvar).all():
            break
    return point


def _next_kvar(tangent: Tangent, spans: Mapping[str, Span], watched: set[int]) -> Vector:
    count, gauges = len(spans), tangent.gauges
    curvature = tangent.loss_curvature() + STEADYING * np.eye(count)
    prices = (tangent.loss_slopes - curvature @ tangent.around).tolist()
    columns = [Column(name, *span, price) for (name, span), price in zip(spans.items(), prices, strict=True)]
    program = Program(columns, coupling=(range(count), curvature))
    for gauge in sorted(watched):
        if scale := float(np.abs(slopes := tangent.slopes[:, gauge]).max()):
            slack = [program.add(Column("past", 0.0, inf, PENALTY)) for _ in range(2)]
            offset, margin = slopes @ tangent.around - tangent.values[gauge], MARGIN * gauges.tolerance[gauge]
            span = ((gauges.low[gauge] + margin + offset) / scale, (gauges.high[gauge] - margin + offset) / scale)
            program.limits.append(Row(*gauges.labels[gauge], [*range(count), *slack], [*slopes / scale, 1, -1], *span))
    found = solve_convex(program)
    return tangent.around if found is None else np.array(found.x[:count])
