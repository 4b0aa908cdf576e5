"""A `Model` inside HiGHS.

One instance holds the linear relaxation and keeps its basis from solve to solve. Branch and bound runs on a copy.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import highspy
import numpy as np

from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model, Rows
from controller.planning.schedule import Indices, Vector
from controller.site.problems import RunError

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
PRESOLVE_ABOVE_COLUMNS = 20_000
MANY_INTEGERS = 500
# Below that, restarts and heuristics that solve smaller MILPs take several times as long as they save.
PLAIN_SEARCH = dict.fromkeys(
    (
        "mip_allow_restart",
        *(f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")),
    ),
    False,
)


class OutOfTimeError(RunError):
    """The time limit came before any feasible plan."""


@dataclass(frozen=True, eq=False)
class Objective:
    weights: Vector
    constant: float

    def at(self, values: Vector) -> float:
        return float(self.weights @ values[: len(self.weights)]) + self.constant


@dataclass(frozen=True, eq=False)
class Point:
    values: Vector
    bound: float


class Program:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.lower, self.upper, self.integers = np.zeros(0), np.zeros(0), np.zeros(0, np.intp)
        self._column_blocks = self._row_blocks = 0
        self._scale = 1.0
        self._highs = _quiet_highs()
        if model.column_count < PRESOLVE_ABOVE_COLUMNS:
            self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: cheaper on these sparse chains
        self.take_additions()

    def objective(self, expressions: Iterable[Linear]) -> Objective:
        terms = list(expressions)
        columns = np.concatenate([np.zeros(0, np.intp), *(each.columns.ravel() for each in terms)])
        weights = np.concatenate([np.zeros(0), *(each.weights.ravel() for each in terms)])
        constant = sum(float(each.constant.sum()) for each in terms)
        return Objective(np.bincount(columns, weights, self.model.column_count).astype(float), constant)

    def take_additions(self) -> None:
        if columns := self.model.columns[self._column_blocks :]:
            lower, upper = np.concatenate([c.lower for c in columns]), np.concatenate([c.upper for c in columns])
            integers = len(self.lower) + np.flatnonzero(np.concatenate([c.integer for c in columns]))
            self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
            self.integers = np.append(self.integers, integers)
            _accepted(self._highs.addVars(len(lower), lower, upper))
        if rows := self.model.rows[self._row_blocks :]:
            upper = -np.concatenate([block.expression.constant for block in rows])
            equal = np.repeat([block.equal for block in rows], [len(block.expression) for block in rows])
            starts, entries, weights = _compressed(rows, self.model.column_count)
            lower = np.where(equal, upper, -np.inf)
            _accepted(self._highs.addRows(len(upper), lower, upper, len(weights), starts, entries, weights))
        self._column_blocks, self._row_blocks = len(self.model.columns), len(self.model.rows)

    def aim(self, objective: Objective, scale: float, *, afresh: bool = False) -> None:
        """HiGHS's tolerances are absolute, so `scale` brings the weights to a size that suits them."""
        size = len(self.lower)
        weights = np.zeros(size)
        weights[: len(objective.weights)] = objective.weights * scale
        self._highs.changeColsCost(size, np.arange(size, dtype=np.int32), weights)
        self._highs.changeObjectiveOffset(objective.constant * scale)
        self._scale = scale
        if afresh and size >= PRESOLVE_ABOVE_COLUMNS:
            self._highs.clearSolver()  # a basis would turn presolve off, and is worth less under a new objective

    def allow(self, columns: Indices, upper: Vector | float) -> None:
        self._bound(columns, self.lower[columns], upper)

    def release(self, row: int) -> None:
        self._highs.changeRowBounds(row, -np.inf, np.inf)

    @contextmanager
    def bounding(self, columns: Indices, lower: Vector | float, upper: Vector | float) -> Iterator[None]:
        before = self.lower[columns], self.upper[columns]
        self._bound(columns, lower, upper)
        try:
            yield
        finally:
            self._bound(columns, *before)

    def relaxation(self) -> Point | None:
        """The optimum with integers free to be fractions, or None if there is none."""
        self._highs.run()
        if self._highs.getModelStatus() not in (Status.kOptimal, *INFEASIBLE):
            self._highs.clearSolver()  # a basis carried over can be too ill-conditioned to finish from
            self._highs.run()
        if self._highs.getModelStatus() in INFEASIBLE:
            return None
        if self._highs.getModelStatus() != Status.kOptimal:
            raise _failure(self._highs)
        return Point(np.array(self._highs.getSolution().col_value), self._highs.getObjectiveValue() / self._scale)

    def duals(self) -> Vector:
        duals: Vector = np.divide(self._highs.getSolution().row_dual, self._scale)
        return duals

    def branch_and_bound(self, gap: float, time_limit_s: float, start: Vector | None, enough: float) -> Point | None:
        """It stops at the gap, at the time limit, or on finding a cost as low as `enough`."""
        highs = _quiet_highs()
        highs.passModel(self._highs.getLp())
        count = len(self.integers)
        highs.changeColsIntegrality(count, self.integers, np.ones(count, np.uint8))
        options = {"mip_rel_gap": gap, "time_limit": time_limit_s, "objective_target": enough * self._scale}
        for option, value in (options | PLAIN_SEARCH if count <= MANY_INTEGERS else options).items():
            highs.setOptionValue(option, value)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run()
        if highs.getModelStatus() in INFEASIBLE:
            return None
        if not highs.getSolution().value_valid:
            raise _failure(highs)
        return Point(np.array(highs.getSolution().col_value), highs.getInfo().mip_dual_bound / self._scale)

    def _bound(self, columns: Indices, lower: Vector | float, upper: Vector | float) -> None:
        if len(columns):
            self.lower[columns], self.upper[columns] = lower, upper
            self._highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns])


def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _compressed(blocks: list[Rows], width: int) -> tuple[Indices, Indices, Vector]:
    """Compressed sparse rows. HiGHS refuses a column named twice in a row, so such entries are added up."""
    keys, count = [], 0
    for block in blocks:
        keys.append((block.expression.columns + np.arange(count, count + len(block.expression)) * width).ravel())
        count += len(block.expression)
    places, which = np.unique(np.concatenate(keys), return_inverse=True)
    weights = np.bincount(which, np.concatenate([block.expression.weights.ravel() for block in blocks]))
    places, weights = places[weights != 0], weights[weights != 0]
    return np.searchsorted(places, np.arange(count) * width), places % width, weights


def _accepted(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise RunError("the planner's model holds a number that the solver refuses; check the units of site and series")


def _failure(highs: highspy.Highs) -> RunError:
    if highs.getModelStatus() == Status.kTimeLimit:
        return OutOfTimeError("no plan was found in time; raise planning.time_limit_s, or plan fewer steps")
    return RunError(f"the planner's solver stopped with '{highs.modelStatusToString(highs.getModelStatus())}'")
