"""A program as a MILP for HiGHS: a binary for each piece, and tangents under each parabola.

Tangents only understate a cost, so the MILP's bound holds for the program too. More are added at each point found.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from controller.dispatch.program import Column, Program, slope

FIRST_TANGENTS = 9
PATIENCE_S = 2.0  # beyond the deadline, while no feasible point is known
OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,  # a binary scales thousands of kW
    "mip_heuristic_run_feasibility_jump": False,  # it takes longer than the whole of a small search
}


class Outcome(NamedTuple):
    chosen: Mapping[int, int]
    x: list[float]
    bound: float


class MixedInteger:
    def __init__(self, program: Program) -> None:
        import highspy

        self.program, self.highs = program, highspy.Highs()
        self.integer = highspy.HighsVarType.kInteger
        self.feasible = highspy.SolutionStatus.kSolutionStatusFeasible.value
        for option, value in OPTIONS.items():
            self.highs.setOptionValue(option, value)
        for column in program.columns:
            self._add_column(column.linear, column.low, column.high)
        for row in (*program.balances, *program.all_limits()):
            self.add_row(dict(zip(row.columns, row.weights, strict=True)), row.low, row.high)
        columns = list(enumerate(program.columns))
        self.switches = {index: self._add_pieces(index, column) for index, column in columns if column.pieces}
        self.squares = {index: self._add_column(1.0, 0.0, inf) for index, column in columns if column.quadratic}
        self.coupled_square = self._add_column(1.0, 0.0, inf)
        for index in self.squares:
            for x in np.linspace(program.columns[index].low, program.columns[index].high, FIRST_TANGENTS):
                self._add_tangent(index, x)

    def add_row(self, weights: Mapping[int, float], low: float, high: float) -> None:
        self.highs.addRow(low, high, len(weights), np.fromiter(weights, np.int32), np.fromiter(weights.values(), float))

    def add_tangents(self, x: Sequence[float]) -> None:
        for index in self.squares:
            self._add_tangent(index, x[index])
        if self.program.coupling:
            coupled, matrix = self.program.coupling
            point = np.array([x[index] for index in coupled])
            plane = dict(zip(coupled, (-matrix @ point).tolist(), strict=True))
            self.add_row({self.coupled_square: 1.0, **plane}, -float(point @ matrix @ point) / 2, inf)

    def minimise(self, weights: Mapping[int, float]) -> None:
        costs = np.zeros(self.highs.getNumCol())
        costs[list(weights)] = list(weights.values())
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def solve(self, within_s: float, gap: float, *, patient: bool) -> Outcome | None:
        limit_s = max(within_s, PATIENCE_S if patient else 0.01)
        # HiGHS times a linear program from its first run, and a MILP from this one.
        self.highs.setOptionValue("time_limit", limit_s + (0.0 if self.switches else self.highs.getRunTime()))
        self.highs.setOptionValue("mip_abs_gap", gap)
        self.highs.run()
        info = self.highs.getInfo()
        if info.primal_solution_status != self.feasible:
            return None
        x = list(self.highs.getSolution().col_value)
        chosen = {index: int(np.argmax([x[z] for z in switches])) for index, switches in self.switches.items()}
        bound = info.mip_dual_bound if self.switches else info.objective_function_value
        return Outcome(chosen, x[: len(self.program.columns)], bound)

    def _add_pieces(self, index: int, column: Column) -> list[int]:
        switches, total = [], {index: -1.0}
        for piece in column.pieces:
            switch = self._add_column(piece[0][1], 0.0, 1.0)
            self.highs.changeColIntegrality(switch, self.integer)
            switches.append(switch)
            total[switch] = piece[0][0]
            for left, right in pairwise(piece):
                along = self._add_column(slope(left, right), 0.0, right[0] - left[0])
                self.add_row({along: 1.0, switch: left[0] - right[0]}, -inf, 0.0)
                total[along] = 1.0
        self.add_row(total, 0.0, 0.0)
        self.add_row(dict.fromkeys(switches, 1.0), 1.0, 1.0)
        return switches

    def _add_tangent(self, index: int, x: float) -> None:
        quadratic = self.program.columns[index].quadratic
        self.add_row({self.squares[index]: 1.0, index: -2 * quadratic * x}, -quadratic * x * x, inf)

    def _add_column(self, cost: float, low: float, high: float) -> int:
        self.highs.addCol(cost, low, high, 0, np.empty(0, np.int32), np.empty(0))
        return int(self.highs.getNumCol()) - 1
