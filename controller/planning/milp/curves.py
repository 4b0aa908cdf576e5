"""A unit's output and what it costs.

The allowed range is cut at each forbidden band and each concave corner into pieces on which the cost is convex. One
binary chooses the piece, where there are several. A parabola is held up by tangents, which lie below it, so the
model never overstates a cost; more are added where the answer falls between them.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from controller.dispatch.costs import Curve, Span
from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Model
from controller.planning.schedule import Vector

FIRST_ERROR, LAST_ERROR = 5e-5, 1e-8  # of the tangents, as a share of the cost at full output
MAX_FIRST_TANGENTS = 16


def add_output(model: Model, horizon: Horizon, curve: Curve, spans: Sequence[Span], on: Linear) -> Linear:
    """An output that lies in one of `spans` while `on` and is zero otherwise, with its cost."""
    size, straight = horizon.size, Curve(curve.fixed, curve.linear, 0.0, curve.points)
    pieces = [piece for span in spans for piece in _convex_pieces(straight, span)]
    chosen = [on]
    if len(pieces) != 1:
        chosen = [model.variables(size, 0, 1, horizon.whole) for _ in pieces]
        model.equate(total(chosen, size), on)
    parts = []
    for corners_kw, within in zip(pieces, chosen, strict=True):
        parts.append(corners_kw[0] * within)
        model.minimise(straight.at(corners_kw[0]) * horizon.hours * within)
        for left, right in pairwise(corners_kw):
            segment_kw = model.variables(size, 0, (right - left) * (within.constant if within.is_constant else 1))
            if not within.is_constant:
                model.require(segment_kw <= (right - left) * within)
            model.minimise(_slope(straight, left, right) * horizon.hours * segment_kw)
            parts.append(segment_kw)
    output_kw = total(parts, size)
    if len(parts) > 2:  # one column in place of many, in every row that names the output
        output_kw, summed = model.variables(size, 0, spans[-1][1]), output_kw
        model.equate(output_kw, summed)
    if curve.quadratic and spans:
        _add_parabola(model, horizon, curve, (spans[0][0], spans[-1][1]), output_kw, on)
    return output_kw


def _slope(curve: Curve, left_kw: float, right_kw: float) -> float:
    return (curve.at(right_kw) - curve.at(left_kw)) / (right_kw - left_kw)


def _convex_pieces(straight: Curve, span: Span) -> list[list[float]]:
    corners_kw = straight.corners_kw(*span)
    pieces = [corners_kw[:2]]
    for left, middle, right in zip(corners_kw, corners_kw[1:], corners_kw[2:], strict=False):
        before = _slope(straight, left, middle)
        if _slope(straight, middle, right) < before - 1e-12 * abs(before):
            pieces.append([middle])
        pieces[-1].append(right)
    return pieces


def _add_parabola(model: Model, horizon: Horizon, curve: Curve, span: Span, output_kw: Linear, on: Linear) -> None:
    low_kw, high_kw = span
    if high_kw == 0:
        return
    at_full = curve.quadratic * high_kw**2
    yardstick = max(abs(curve.at(high_kw)), at_full)
    cost = model.variables(horizon.size)
    model.minimise(cost * horizon.hours)
    spacing_kw = 2 * np.sqrt(FIRST_ERROR * yardstick / curve.quadratic)
    count = min(int((high_kw - low_kw) / spacing_kw) + 2, MAX_FIRST_TANGENTS)
    for kw in np.linspace(low_kw, high_kw, count).tolist():
        model.require(cost >= curve.quadratic * kw * (2 * output_kw - kw * on))

    def sharpen(solution: Vector) -> bool:
        kw = output_kw.at(solution)
        short = curve.quadratic * kw**2 - cost.at(solution) > LAST_ERROR * yardstick
        steps = np.flatnonzero(short & horizon.whole)
        if len(steps):
            model.require(cost[steps] >= curve.quadratic * kw[steps] * (2 * output_kw[steps] - kw[steps] * on[steps]))
        return bool(len(steps))

    model.cuts.append(sharpen)
