"""The model builder: variables, rows, objectives, and the constraints that may give way."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from controller.planning.dynamic.program import Effort
from controller.planning.milp.linear import AtMostZero, Linear, Term
from controller.planning.schedule import Indices, Vector

# Shown a solution, it adds what that solution breaks, and says whether it added anything.
Refinement = Callable[[Vector], bool]


class Rank(IntEnum):
    """What gives way when nothing is feasible. The lowest goes first."""

    TIGHTENING = -1  # rows that are true only while nothing else gives way
    END_CHARGE = 0
    QUOTA = 1
    SCHEDULE = 2
    VARIATION = 3
    ISLANDING = 4
    NETWORK = 5
    RUNNING = 6
    BALANCE = 7


@dataclass(slots=True)
class Columns:
    lower: Vector
    upper: Vector
    integer: NDArray[np.bool_]


@dataclass(slots=True)
class Rows:
    expression: Linear  # at most zero, or exactly zero
    equal: bool


@dataclass(slots=True)
class Slack:
    rank: Rank
    size: Linear
    upper: Vector | float


@dataclass(frozen=True, eq=False)
class Advice:
    """Values worth trying for some integer variables, and a bound on the cost while no slack is allowed."""

    bound: float
    columns: Indices
    values: Vector


class Model:
    """It only ever grows, so a solver can take up the additions and keep its basis."""

    def __init__(self) -> None:
        self.columns: list[Columns] = []
        self.rows: list[Rows] = []
        self.column_count = self.row_count = 0
        self.costs: list[Linear] = []
        self.preferences: list[Linear] = []
        self.slacks: list[Slack] = []
        self.shedding: list[Linear] = []  # kWh by load: a priced decision, but never the price of a reserve
        self.switches: list[Linear] = []  # binaries that are safe to round up, such as a generator's running
        self.cuts: list[Refinement] = []  # sharpen a cost; the solution was feasible
        self.repairs: list[Refinement] = []  # forbid a solution that the plant cannot follow
        self.adviser: Callable[[Vector, Effort], Advice | None] | None = None  # given the relaxation's duals
        self.restricted = False  # a repair may have cut off true plans, so later bounds prove nothing

    def variables(
        self,
        size: int,
        lower: Vector | float = 0.0,
        upper: Vector | float = np.inf,
        integer: NDArray[np.bool_] | bool = False,
    ) -> Linear:
        first, self.column_count = self.column_count, self.column_count + size
        self.columns.append(Columns(np.full(size, lower, float), np.full(size, upper, float), np.full(size, integer)))
        return Linear(np.arange(first, self.column_count)[None], np.ones((1, size)), np.zeros(size))

    def slack(self, rank: Rank, weight: Vector, upper: Vector | float = np.inf) -> Linear:
        """Variables that stay at zero unless the model is infeasible. Their weighted sum is then made least."""
        variables = self.variables(len(weight), 0, 0)
        self.slacks.append(Slack(rank, variables * weight, upper))
        return variables

    def require(self, *inequalities: AtMostZero) -> Indices:
        first = self.row_count
        for inequality in inequalities:
            self._add(inequality.expression, equal=False)
        return np.arange(first, self.row_count)

    def equate(self, left: Linear, right: Term) -> Indices:
        """Returns the rows, whose duals are what one more unit on the right would cost."""
        first = self.row_count
        self._add(left - right, equal=True)
        return np.arange(first, self.row_count)

    def minimise(self, cost: Linear) -> None:
        """Add the sum of the elements to the objective."""
        self.costs.append(cost)

    def prefer_less(self, energy_kwh: Linear) -> None:
        """Settle ties between plans of one cost. It has no part in the bound."""
        self.preferences.append(energy_kwh)

    def _add(self, expression: Linear, *, equal: bool) -> None:
        self.rows.append(Rows(expression, equal))
        self.row_count += len(expression)
