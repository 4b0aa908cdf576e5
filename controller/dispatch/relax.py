"""Ordered relaxation: the least-cost point among the safest ones.

Each ranked row gets slack. Going from the most precious level down, the level's slack is minimised and then capped,
so no saving and no lesser level can ever buy more of it. Shedding is capped likewise, at what the physics forces,
before any reserve or schedule is looked at: nobody is cut off to keep those. Its cap is lifted for the last solve,
where cost decides, because a load may be priced below the generation that would serve it.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from controller.dispatch.pieces import solve_exact
from controller.dispatch.program import TOLERANCE_KW, Column, Level, Program, Rank, Row, Solution, SolverError, steps

LEEWAY_KW = 2e-6  # keeps a capped level strictly feasible for an interior-point solver


def solve_in_order(program: Program, until_s: float, previous: Mapping[int, float]) -> Solution:
    elastic = _with_slack(program)
    free = [_free_of_cost(column) for column in elastic.columns]
    caps: dict[Level, Row] = {}
    safest, deficit = None, False
    for level, weights in sorted(elastic.concessions.items(), reverse=True):
        if safest is None or _total(weights, safest) > LEEWAY_KW / 2:
            columns = [column._replace(linear=weights.get(index, 0.0)) for index, column in enumerate(free)]
            stage = replace(elastic, columns=columns, limits=[*elastic.limits, *caps.values()], coupling=None)
            safest = solve_exact(stage, until_s, {}, sure=True) or safest
        if safest is None:
            raise SolverError("no safe point was found")
        least = _total(weights, safest)
        deficit |= level[0] == Rank.SHEDDABLE and least > TOLERANCE_KW
        caps[level] = Row("cap", "", list(weights), list(weights.values()), -inf, least * (1 + 1e-9) + LEEWAY_KW)
    priorities = sorted(level for level in caps if level[0] == Rank.SHEDDABLE)
    for level in priorities[:1] if deficit else priorities:
        del caps[level]
    cheapest = solve_exact(replace(elastic, limits=[*elastic.limits, *caps.values()]), until_s, previous, sure=True)
    if cheapest:
        return cheapest
    if safest is None:
        raise SolverError("no point was found")
    return Solution(safest.x, gap=None)


def _total(weights: Mapping[int, float], solution: Solution) -> float:
    return sum(weight * solution.x[index] for index, weight in weights.items())


def _free_of_cost(column: Column) -> Column:
    """Only the gaps between its pieces still matter."""
    spans: list[list[float]] = []
    for piece in column.pieces:
        if spans and spans[-1][1] >= piece[0][0]:
            spans[-1][1] = piece[-1][0]
        else:
            spans.append([piece[0][0], piece[-1][0]])
    pieces = tuple(((low, 0.0), (high, 0.0)) if high > low else steps([low])[0] for low, high in spans)
    return Column(column.name, column.low, column.high, pieces=pieces if len(pieces) > 1 else ())


def _with_slack(program: Program) -> Program:
    """The rows keep their places, so that their prices do too. No ranked row has `low` above `high`."""
    concessions = {level: dict(weights) for level, weights in program.concessions.items()}
    elastic = replace(program, columns=list(program.columns), limits=[], concessions=concessions)
    for row in program.limits:
        signs = [sign for sign, side in ((1.0, row.low), (-1.0, row.high)) if abs(side) < inf and row.rank < Rank.NEVER]
        slack = [elastic.add(Column(row.name, 0.0, inf), (row.rank, 0)) for _ in signs]
        elastic.limits.append(row._replace(columns=[*row.columns, *slack], weights=[*row.weights, *signs]))
    return elastic
