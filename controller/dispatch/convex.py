"""Solves a program with PIQP, each column's broken line replaced by its convex envelope.

A bend at `x0` becomes one more column `u >= max(0, x - x0)` that carries the rise in slope.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np
import piqp

from controller.dispatch.costs import Vector
from controller.dispatch.mixed_integer import MixedInteger
from controller.dispatch.program import Program, Row, Solution, envelope, slope

DENSE_COLUMNS = 70  # up to here the dense solver is about as fast, and spares importing scipy
MOST_ITERATIONS = 120
MOST_TANGENT_ROUNDS = 40


class Matrices(NamedTuple):
    """The arguments of PIQP's `setup`, in order."""

    hessian: Any
    linear: Vector
    equalities: Any
    right: Vector
    limits: Any
    limit_low: Vector
    limit_high: Vector
    low: Vector
    high: Vector


def solve_convex(program: Program, *, sure: bool = False) -> Solution | None:
    """None where the program is infeasible. If the caller is `sure` that it is not, HiGHS has the last word."""
    matrices = assemble(program)
    solver = new_solver(matrices)
    status = solver.solve()
    if status == piqp.PIQP_PRIMAL_INFEASIBLE and not sure:
        return None
    if status != piqp.PIQP_SOLVED:
        return _solve_by_tangents(program)
    found = solver.result
    x = np.minimum(np.maximum(found.x, matrices.low), matrices.high)[: len(program.columns)]
    return Solution(x.tolist(), 0.0, (-found.y).tolist(), found.z_u - found.z_l, found.z_bu - found.z_bl)


def new_solver(matrices: Matrices) -> Any:
    solver = piqp.DenseSolver() if isinstance(matrices.hessian, np.ndarray) else piqp.SparseSolver()
    settings = solver.settings
    settings.max_iter = MOST_ITERATIONS
    settings.eps_duality_gap_rel = 1e-11  # tight enough for the faint preferences that settle ties
    settings.eps_primal_inf = settings.eps_dual_inf = 1e-9  # the defaults call some feasible programs infeasible
    solver.setup(*matrices)
    return solver


def _solve_by_tangents(program: Program) -> Solution | None:
    """For the rare program on which PIQP stalls. It gives no prices."""
    columns = [each._replace(pieces=(envelope(each.pieces),)) if each.pieces else each for each in program.columns]
    convex = replace(program, columns=columns)
    search = MixedInteger(convex)
    for _ in range(MOST_TANGENT_ROUNDS):
        if (outcome := search.solve(0.0, 0.0, patient=True)) is None:
            return None
        gap = convex.objective(outcome.x) - outcome.bound
        if gap <= 1e-8 * (1 + abs(outcome.bound)) + 1e-7 * len(columns):
            return Solution(outcome.x)
        search.add_tangents(outcome.x)
    return outcome and Solution(outcome.x, gap)


def assemble(program: Program) -> Matrices:
    _, low, high, linear, quadratic, pieces = map(list, zip(*program.columns, strict=True))
    limits = list(program.limits)
    for index in [index for index, broken in enumerate(pieces) if broken]:
        line = envelope(pieces[index])
        slopes = [slope(*segment) for segment in pairwise(line)]
        linear[index] += slopes[0] if slopes else 0.0
        for (corner, _), (before, after) in zip(line[1:], pairwise(slopes), strict=False):
            if after - before > 1e-12:
                limits.append(Row("bend", "", (index, len(low)), (1.0, -1.0), -inf, corner))
                low.append(0.0)
                high.append(high[index] - corner + 1.0)
                linear.append(after - before)
                quadratic.append(0.0)
    vectors = np.array((low, high, linear, quadratic), dtype=float)
    equalities, right, _ = row_matrix(program.balances, len(low))
    hessian = _hessian(program, vectors[3])
    return Matrices(hessian, vectors[2], equalities, right, *row_matrix(limits, len(low)), vectors[0], vectors[1])


def row_matrix(rows: Sequence[Row], width: int, *, dense: bool | None = None) -> tuple[Any, Vector, Vector]:
    """The rows' weights, and their lower and upper sides. No row may name a column twice."""
    sides = np.array(([row.low for row in rows], [row.high for row in rows]), dtype=float)
    if width <= DENSE_COLUMNS if dense is None else dense:
        matrix = np.zeros((len(rows), width), order="F")
        for index, row in enumerate(rows):
            for column, weight in zip(row.columns, row.weights, strict=True):
                matrix[index, column] = weight
        return matrix, sides[0], sides[1]
    from scipy.sparse import csr_matrix

    starts = np.cumsum([0, *[len(row.columns) for row in rows]], dtype=np.int32)
    columns = np.fromiter(chain.from_iterable([row.columns for row in rows]), np.int32, starts[-1])
    weights = np.fromiter(chain.from_iterable([row.weights for row in rows]), float, starts[-1])
    return csr_matrix((weights, columns, starts), shape=(len(rows), width)).tocsc(), sides[0], sides[1]


def _hessian(program: Program, quadratic: Vector) -> Any:
    width = len(quadratic)
    if width <= DENSE_COLUMNS:
        dense = np.diag(2 * quadratic).T
        if program.coupling:
            dense[np.ix_(program.coupling[0], program.coupling[0])] += program.coupling[1]
        return dense
    from scipy.sparse import csc_matrix

    places = np.arange(width + 1, dtype=np.int32)
    sparse = csc_matrix((2 * quadratic, places[:-1], places), shape=(width, width))
    if program.coupling:
        coupled, block = program.coupling
        where = (np.repeat(coupled, len(coupled)), np.tile(coupled, len(coupled)))
        return sparse + csc_matrix((block.ravel(), where), shape=(width, width))
    return sparse
