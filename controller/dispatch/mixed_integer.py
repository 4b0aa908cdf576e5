"""A program as a MILP for HiGHS: a binary for each piece, and tangents under each parabola.

Tangents only understate a cost, so the MILP's bound holds for the program too. More are added at each point found.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

import highspy
import numpy as np

from controller.dispatch.program import Column, Program, slope

FIRST_TANGENTS = 9
PATIENCE_S = 2.0  # beyond the deadline, while no feasible point is known


class Outcome(NamedTuple):
    chosen: Mapping[int, int]
    x: list[float]
    bound: float


class MixedInteger:
    def __init__(self, program: Program, near: Sequence[float]) -> None:
        self.program, self.highs = program, highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("mip_rel_gap", 0.0)
        self.highs.setOptionValue("mip_feasibility_tolerance", 1e-8)  # a binary scales thousands of kW
        for column in program.columns:
            self._column(column.linear, column.low, column.high)
        for row in (*program.balances, *program.limits):
            self._row(dict(zip(row.columns, row.weights, strict=True)), row.low, row.high)
        columns = list(enumerate(program.columns))
        self.switches = {index: self._pieces(index, column) for index, column in columns if column.pieces}
        self.squares = {index: self._column(1.0, 0.0, inf) for index, column in columns if column.quadratic}
        for index in self.squares:
            for x in np.linspace(program.columns[index].low, program.columns[index].high, FIRST_TANGENTS):
                self._tangent(index, x)
        self.add_tangents(near)

    def add_tangents(self, x: Sequence[float]) -> None:
        for index in self.squares:
            self._tangent(index, x[index])

    def solve(self, within_s: float, gap: float, *, patient: bool) -> Outcome | None:
        self.highs.setOptionValue("time_limit", max(within_s, PATIENCE_S if patient else 0.01))
        self.highs.setOptionValue("mip_abs_gap", gap)
        self.highs.run()
        info = self.highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible.value:
            return None
        x = list(self.highs.getSolution().col_value)
        chosen = {index: int(np.argmax([x[z] for z in switches])) for index, switches in self.switches.items()}
        return Outcome(chosen, x, -inf if self.program.coupling else info.mip_dual_bound)

    def _pieces(self, index: int, column: Column) -> list[int]:
        switches, total = [], {index: -1.0}
        for piece in column.pieces:
            switch = self._column(piece[0][1], 0.0, 1.0)
            self.highs.changeColIntegrality(switch, highspy.HighsVarType.kInteger)
            switches.append(switch)
            total[switch] = piece[0][0]
            for left, right in pairwise(piece):
                along = self._column(slope(left, right), 0.0, right[0] - left[0])
                self._row({along: 1.0, switch: left[0] - right[0]}, -inf, 0.0)
                total[along] = 1.0
        self._row(total, 0.0, 0.0)
        self._row(dict.fromkeys(switches, 1.0), 1.0, 1.0)
        return switches

    def _tangent(self, index: int, x: float) -> None:
        quadratic = self.program.columns[index].quadratic
        self._row({self.squares[index]: 1.0, index: -2 * quadratic * x}, -quadratic * x * x, inf)

    def _column(self, cost: float, low: float, high: float) -> int:
        self.highs.addCol(cost, low, high, 0, np.empty(0, np.int32), np.empty(0))
        return int(self.highs.getNumCol()) - 1

    def _row(self, weights: Mapping[int, float], low: float, high: float) -> None:
        self.highs.addRow(low, high, len(weights), np.fromiter(weights, np.int32), np.fromiter(weights.values(), float))
