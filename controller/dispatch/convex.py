"""Solves a program with PIQP, each column's broken line replaced by its convex envelope.

A bend at `x0` becomes one more column `u >= max(0, x - x0)` that carries the rise in slope.
"""

from collections.abc import Sequence
from itertools import chain, pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np
import piqp

from controller.dispatch.costs import Vector
from controller.dispatch.program import Program, Row, Solution, envelope, slope

DENSE_COLUMNS = 70  # up to here the dense solver is about as fast, and spares importing scipy
MOST_ITERATIONS = 120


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


def solve_convex(program: Program, *, careful: bool = False) -> Solution | None:
    """None where the program is infeasible, or the solver cannot tell. Being `careful` is slower and steadier."""
    matrices = assemble(program)
    solver = new_solver(matrices, careful=careful)
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    found = solver.result
    x = np.minimum(np.maximum(found.x, matrices.low), matrices.high)[: len(program.columns)]
    return Solution(x.tolist(), 0.0, -found.y, found.z_u - found.z_l, found.z_bu - found.z_bl)


def new_solver(matrices: Matrices, *, careful: bool = False) -> Any:
    solver = piqp.DenseSolver() if isinstance(matrices.hessian, np.ndarray) else piqp.SparseSolver()
    settings = solver.settings
    settings.max_iter = MOST_ITERATIONS
    if careful:
        settings.max_iter = 3 * MOST_ITERATIONS
        settings.iterative_refinement_always_enabled = settings.preconditioner_scale_cost = True
        settings.eps_abs = settings.eps_duality_gap_abs = 1e-6
        settings.eps_duality_gap_rel = 1e-7
    else:
        settings.eps_duality_gap_rel = 1e-11  # tight enough for the faint preferences that settle ties
    solver.setup(*matrices)
    return solver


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
