"""The form that every solver takes: bounded columns with their own costs, and linear rows with a rank.

A column's cost is a convex parabola plus a broken line. The line comes as convex pieces, and the column must lie on one
of them. That one device covers tabulated curves, forbidden bands, all-or-nothing loads and selling above buying. It
also gives the PCC and each battery a single signed column, so neither can run both ways at once.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from math import inf
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.dispatch.costs import Span, Vector
from controller.site.costs import Points
from controller.site.problems import RunError

Indices = NDArray[np.intp]
DECIMALS = 5  # far below any meter, and above the solvers' noise
SNAP_KW = 3e-5  # this near a bound is on it
TOLERANCE_KW = 1e-3  # less than this is solver noise, not a violation


class Rank(IntEnum):
    """What gives way when nothing is feasible, first to last."""

    SCHEDULE = 1
    VARIATION = 2
    RIDE_THROUGH = 3
    ISLANDING = 4
    VOLTAGE = 5
    RUNNING = 6  # a unit is stopped
    SHEDDABLE = 7
    CHARGE_BAND = 8  # the master uses the charge that is kept for balancing
    CRITICAL = 9
    PHYSICAL = 10  # no reference can mend it, such as a surplus that cannot be curtailed
    NEVER = 11


Level = tuple[Rank, float]  # a rank, and a priority within it


class Column(NamedTuple):
    name: str
    low: float
    high: float
    linear: float = 0.0
    quadratic: float = 0.0
    pieces: tuple[Points, ...] = ()

    def cost(self, x: float) -> float:
        broken = height(self.pieces[self.nearest_piece(x)], x) if self.pieces else 0.0
        return (self.linear + self.quadratic * x) * x + broken

    def nearest_piece(self, x: float) -> int:
        return min(range(len(self.pieces)), key=lambda index: distance(self.pieces[index], x))

    def on_piece(self, index: int) -> "Column":
        piece = self.pieces[index]
        return self._replace(low=piece[0][0], high=piece[-1][0], pieces=(piece,))


class Row(NamedTuple):
    kind: str
    name: str
    columns: Sequence[int]
    weights: Sequence[float]
    low: float
    high: float
    rank: Rank = Rank.NEVER
    most: float = inf  # the largest shortfall that is this row's own, and not that of a rank above
    scale: float = 1.0  # turns the row's kW into `unit`
    unit: str = "kW"

    def activity(self, x: Sequence[float]) -> float:
        total: float = sum(map(mul, self.weights, map(x.__getitem__, self.columns)))
        return total


class Bank(NamedTuple):
    """Rows of `low <= x[column] + share * x[pivot] <= high`, as arrays. On a large site they are most of the model."""

    kind: str
    pivot: int
    columns: Indices
    shares: Vector
    low: Vector
    high: Vector


@dataclass
class Program:
    columns: list[Column] = field(default_factory=list)
    balances: list[Row] = field(default_factory=list)  # equalities, the areas' first
    limits: list[Row] = field(default_factory=list)
    bank: Bank | None = None  # more limits, none of which can be relaxed
    concessions: dict[Level, dict[int, float]] = field(default_factory=dict)  # weighted columns, best left at 0
    coupling: tuple[Sequence[int], Vector] | None = None  # adds x'Mx / 2 over these columns
    money_unit: float = 1.0

    def add(self, column: Column, level: Level | None = None, weight: float = 1.0) -> int:
        self.columns.append(column)
        if level:
            self.concessions.setdefault(level, {})[len(self.columns) - 1] = weight
        return len(self.columns) - 1

    def all_limits(self) -> list[Row]:
        """The bank's rows come first."""
        if (bank := self.bank) is None:
            return self.limits
        banked = zip(*(array.tolist() for array in (bank.columns, bank.shares, bank.low, bank.high)), strict=True)
        return [
            *(
                Row(bank.kind, self.columns[index].name, (index, bank.pivot), (1.0, share), low, high)
                for index, share, low, high in banked
            ),
            *self.limits,
        ]

    def on_pieces(self, chosen: Mapping[int, int]) -> "Program":
        columns = list(self.columns)
        for index, piece in chosen.items():
            columns[index] = columns[index].on_piece(piece)
        return replace(self, columns=columns)

    def tidied(self, x: Sequence[float]) -> list[float]:
        low, high = np.array([(column.low, column.high) for column in self.columns], float).T
        return tidy(np.array(x), low, high)

    def objective(self, x: Sequence[float]) -> float:
        total = sum(column.cost(value) for column, value in zip(self.columns, x, strict=False))
        if self.coupling:
            coupled = [x[index] for index in self.coupling[0]]
            total += float(self.coupling[1] @ coupled @ coupled) / 2
        return total


class Solution(NamedTuple):
    x: list[float]
    gap: float | None = 0.0
    balance_prices: Sequence[float] = ()  # what one more kW on the right-hand side costs
    limit_prices: Sequence[float] = ()  # positive where the upper side binds, negative where the lower does
    bound_prices: Sequence[float] = ()  # likewise
    priced: Program | None = None  # the convex program that the prices belong to


class SolverError(RunError):
    """A solver gave no answer to a program that has one."""


def tidy(x: Vector, low: Vector, high: Vector) -> list[float]:
    """Rounded, and never past a bound."""
    rounded = x.round(DECIMALS)
    np.putmask(rounded, high - x < SNAP_KW, high)
    np.putmask(rounded, x - low < SNAP_KW, low)
    values: list[float] = (rounded + 0.0).tolist()  # adding 0 turns -0 into 0
    return values


def convex_pieces(
    spans: Iterable[Span], corners: Iterable[float], cost: Callable[[float], float]
) -> tuple[Points, ...]:
    """A broken line over `spans`, cut wherever it bends downward."""
    inner, pieces = sorted(set(corners)), []
    for low, high in spans:
        piece = [(low, cost(low))]
        for x in [*(x for x in inner if low + 1e-9 < x < high - 1e-9), *([high] if high > low else [])]:
            point = (x, cost(x))
            if len(piece) > 1 and slope(piece[-1], point) < slope(piece[-2], piece[-1]) - 1e-10:
                pieces.append(tuple(piece))
                piece = [piece[-1]]
            piece.append(point)
        pieces.append(tuple(piece))
    return tuple(pieces)


def steps(values: Iterable[float]) -> tuple[Points, ...]:
    """The pieces of a column that may take only these values."""
    return tuple(((value, 0.0),) for value in values)


def envelope(pieces: Sequence[Points]) -> Points:
    """The highest convex line that stays under all the pieces."""
    if len(pieces) == 1:
        return pieces[0]
    hull: list[tuple[float, float]] = []
    for point in sorted({point for piece in pieces for point in piece}):
        if hull and point[0] == hull[-1][0]:
            continue
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return tuple(hull)


def slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def height(line: Points, x: float) -> float:
    if len(line) == 1:
        return line[0][1]
    right = next((index for index in range(1, len(line)) if x <= line[index][0]), len(line) - 1)
    return line[right][1] + slope(line[right - 1], line[right]) * (x - line[right][0])


def distance(line: Points, x: float) -> float:
    return max(line[0][0] - x, x - line[-1][0], 0.0)
