"""Solves a program with PIQP, each column's broken line replaced by its convex envelope.

A bend at `x0` becomes one more column `u >= max(0, x - x0)` that carries the rise in slope.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress, count, pairwise
from math import inf
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import piqp

from controller.dispatch.costs import Vector
from controller.dispatch.mixed_integer import MixedInteger
from controller.dispatch.program import Bank, Column, Program, Row, Solution, envelope, slope, tidy

DENSE_COLUMNS = 70  # up to here the dense solver is about as fast, and spares importing scipy
COLUMN_FIELDS = [itemgetter(place) for place in range(1, len(Column._fields))]
MOST_ITERATIONS = 120
MOST_TANGENT_ROUNDS = 40
PROBE_KW = 0.1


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
    x = tidy(found.x, matrices.low, matrices.high)[: len(program.columns)]
    duals = [0.0 - found.y, found.z_u - found.z_l, found.z_bu - found.z_bl]
    balances, limits, bounds = duals if program.money_unit == 1 else [each * program.money_unit for each in duals]
    return Solution(x, 0.0, balances.tolist(), limits, bounds, program)


def saving_per_kw(program: Program, x: Sequence[float], limit: Row | Column, place: int) -> float:
    """What loosening one row or column saves. Where limits pin a value from both sides, their duals overstate it."""
    looser = replace(program, columns=list(program.columns), limits=list(program.all_limits()), bank=None)
    entries: list[Any] = looser.limits if isinstance(limit, Row) else looser.columns
    entries[place] = entries[place]._replace(low=limit.low - PROBE_KW, high=limit.high + PROBE_KW)
    found = solve_convex(looser)
    return max(program.objective(x) - program.objective(found.x), 0.0) / PROBE_KW if found else 0.0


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
        if close := gap <= 1e-8 * (1 + abs(outcome.bound)) + 1e-7 * len(columns):
            break
        search.add_tangents(outcome.x)
    return outcome and Solution(program.tidied(outcome.x), 0.0 if close else gap)


def assemble(program: Program) -> Matrices:
    low, high, linear, quadratic, pieces = [list(map(field, program.columns)) for field in COLUMN_FIELDS]
    limits = list(program.limits)
    for index in compress(count(), pieces):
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
    width = len(low)
    vectors = np.fromiter(chain(linear, quadratic, low, high), float, 4 * width).reshape(4, width)
    if width <= DENSE_COLUMNS:
        banked = program.all_limits()[: len(program.bank.columns)] if program.bank else []
        balances, rows = _dense_rows(program.balances, width), _dense_rows(banked + limits, width)
    else:
        balances, rows = sparse_rows(program.balances, width), sparse_rows(limits, width, program.bank)
    hessian, slopes_per_kw = _hessian(program, vectors[1]), vectors[0]
    if program.money_unit != 1:
        hessian, slopes_per_kw = hessian / program.money_unit, slopes_per_kw / program.money_unit
    return Matrices(hessian, slopes_per_kw, *balances[:2], *rows, vectors[2], vectors[3])


def _dense_rows(rows: Sequence[Row], width: int) -> tuple[Any, Vector, Vector]:
    """The rows' weights, and their lower and upper sides. No row may name a column twice."""
    matrix = np.zeros((len(rows), width + 2), order="F")
    cells = matrix.data  # a memoryview takes single numbers faster than an array does
    for index, (_, _, columns, weights, low, high, _, _, _, _) in enumerate(rows):
        cells[index, width], cells[index, width + 1] = low, high  # type: ignore[call-overload]
        for place, column in enumerate(columns):
            cells[index, column] = weights[place]  # type: ignore[call-overload]
    return matrix[:, :width], matrix[:, width], matrix[:, width + 1]


def sparse_rows(rows: Sequence[Row], width: int, bank: Bank | None = None) -> tuple[Any, Vector, Vector]:
    from scipy.sparse import csc_matrix

    in_row = np.arange(len(rows)).repeat([len(row.columns) for row in rows])
    in_column = np.fromiter(chain.from_iterable(row.columns for row in rows), np.intp, len(in_row))
    entries = np.fromiter(chain.from_iterable(row.weights for row in rows), float, len(in_row))
    low, high = np.array([row.low for row in rows], float), np.array([row.high for row in rows], float)
    if bank:
        banked = np.arange(len(bank.columns))
        in_row = np.concatenate((banked, banked, in_row + len(banked)))
        in_column = np.concatenate((bank.columns, np.full(len(banked), bank.pivot), in_column))
        entries = np.concatenate((np.ones(len(banked)), bank.shares, entries))
        low, high = np.concatenate((bank.low, low)), np.concatenate((bank.high, high))
    order = in_column.argsort(kind="stable")
    starts = in_column[order].searchsorted(np.arange(width + 1)).astype(np.int32)
    return csc_matrix((entries[order], in_row[order].astype(np.int32), starts), shape=(len(low), width)), low, high


def _hessian(program: Program, quadratic: Vector) -> Any:
    width = len(quadratic)
    if width <= DENSE_COLUMNS:
        cells = np.zeros(width * width)
        cells[:: width + 1] = quadratic + quadratic
        dense = cells.reshape(width, width).T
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
