"""Continuous piecewise-linear functions of one variable, convex or not, and exact operations on them."""

from typing import NamedTuple

import numpy as np

from controller.planning.schedule import Vector

SAME_X, SAME_SLOPE = 1e-9, 1e-6
FEW_CORNERS = 300


class Piecewise(NamedTuple):
    x: Vector  # rising
    y: Vector

    def at(self, x: Vector) -> Vector:
        return np.interp(x, self.x, self.y)

    def walled(self, low: float, high: float, reach: float, steepness: float) -> "Piecewise":
        """The part from `low` to `high`, with a steep wall `reach` wide on either side."""
        inner = self.x[self.x.searchsorted(low + SAME_X) : self.x.searchsorted(high - SAME_X)]
        x = np.concatenate(((low - reach, low), inner, (high, high + reach)))
        y = self.at(x)
        y[0], y[-1] = y[1] + steepness * reach, y[-2] + steepness * reach
        return Piecewise(x, y)

    def coarsened(self, tolerance: float) -> "Piecewise":
        """Without the corners that bend it by less than `tolerance`, and lowered so that it is nowhere higher."""
        x, y = self
        first, fruitless = 1, 0
        while len(x) > FEW_CORNERS and fruitless < 2:  # every other corner at a time, so that its neighbours stay
            before, corners, after = slice(first - 1, -2, 2), slice(first, -1, 2), slice(first + 1, None, 2)
            chord = y[before] + (y[after] - y[before]) * (x[corners] - x[before]) / (x[after] - x[before])
            keep = np.ones(len(x), bool)
            keep[corners] = np.abs(chord - y[corners]) > tolerance
            fruitless = fruitless + 1 if keep.sum() > 0.95 * len(x) else 0
            x, y, first = x[keep], y[keep], 3 - first
        return self if len(x) == len(self.x) else Piecewise(x, y - (np.interp(self.x, x, y) - self.y).max())


def lower_of(one: Piecewise, other: Piecewise) -> Piecewise:
    """Their minimum, where both are defined."""
    x = _merged(one.x, other.x, max(one.x[0], other.x[0]), min(one.x[-1], other.x[-1]))
    difference = one.at(x) - other.at(x)
    if difference.max() <= 0:
        return one
    if difference.min() >= 0:
        return other
    x = np.concatenate((x, _crossings(x, difference[:-1], difference[1:])))
    x.sort()
    return _simplified(x, np.minimum(one.at(x), other.at(x)))


def after_best_move(future: Piecewise, move_cost: Piecewise) -> Piecewise:
    """For each x, the least of `move_cost(d) + future(x + d)`. The cost of a move must be convex."""
    moves, costs = move_cost.x.tolist(), move_cost.y.tolist()
    for index in range(len(moves) - 1):
        width = moves[index + 1] - moves[index]
        slope = (costs[index + 1] - costs[index]) / width
        x, y = _window_minimum(Piecewise(future.x, future.y + slope * future.x), width)
        future = Piecewise(x, y - slope * x)
    return Piecewise(future.x - moves[0], future.y + costs[0])


def best_move(future: Piecewise, move_cost: Piecewise, start: float) -> tuple[float, float]:
    """The least of `move_cost(d) + future(start + d)`, and where it leads. It lies at a corner of one of them."""
    ends = start + move_cost.x
    ends = np.concatenate((ends, future.x[future.x.searchsorted(ends[0]) : future.x.searchsorted(ends[-1])]))
    totals = move_cost.at(ends - start) + future.at(ends)
    best = totals.argmin()
    return float(totals[best]), float(ends[best])


def _window_minimum(curve: Piecewise, width: float) -> Piecewise:
    """For each x, the least value from x to x + width: at either end, or at a corner between."""
    corners, heights = curve
    lowest, rises = int(heights.argmin()), heights[1:] - heights[:-1]
    if not ((rises[:lowest] > SAME_X).any() or (rises[lowest:] < -SAME_X).any()):  # one valley, whose floor widens
        x = np.concatenate((corners[: lowest + 1] - width, corners[lowest:]))
        return Piecewise(x, np.concatenate((heights[: lowest + 1], heights[lowest:])))
    x = _merged(corners, corners - width, corners[0], corners[-1] - width)
    middles = (x[:-1] + x[1:]) / 2
    spans = np.empty(2 * len(middles), np.intp)
    spans[::2], spans[1::2] = corners.searchsorted(middles), corners.searchsorted(middles + width)
    between = np.minimum.reduceat(np.append(heights, np.inf), spans)[::2]
    between[spans[::2] == spans[1::2]] = heights.max()
    near, far = curve.at(x), curve.at(x + width)
    ends = near - far
    crossings = [_crossings(x, side[:-1] - between, side[1:] - between) for side in (near, far)]
    points = np.concatenate((x, _crossings(x, ends[:-1], ends[1:]), *crossings))
    points.sort()
    inside = between[x[1:-1].searchsorted(points, side="right")]
    return _simplified(points, np.minimum(np.minimum(curve.at(points), curve.at(points + width)), inside))


def _merged(one: Vector, other: Vector, low: float, high: float) -> Vector:
    x = np.concatenate((one, other))
    x.sort(kind="stable")
    x = np.concatenate(((low,), x[x.searchsorted(low) : x.searchsorted(high - SAME_X)], (high, np.inf)))
    return x[:-1][x[1:] - x[:-1] > SAME_X / 2]


def _crossings(x: Vector, left: Vector, right: Vector) -> Vector:
    """Where lines that go from `left` to `right` between neighbouring x pass through zero."""
    (where,) = (left * right < 0).nonzero()
    start, share = x[where], left[where] / (left[where] - right[where])
    return start + share * (x[where + 1] - start)


def _simplified(x: Vector, y: Vector) -> Piecewise:
    """Without repeated points, and without those on a straight line."""
    distinct = np.concatenate(((True,), x[1:] - x[:-1] > SAME_X))
    x, y = x[distinct], y[distinct]
    slopes = (y[1:] - y[:-1]) / (x[1:] - x[:-1])
    bends = np.abs(slopes[1:] - slopes[:-1]) > SAME_SLOPE * (1 + np.abs(slopes[1:]))
    keep = np.concatenate(((True,), bends, (True,)))
    return Piecewise(x[keep], y[keep])
