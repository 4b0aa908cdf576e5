"""Ordered relaxation: the least-cost point among the safest ones.

Each ranked row gets slack. Going from the most precious level down, the level's slack is minimised and then capped,
so no saving and no lesser level can ever buy more of it. Shedding is capped likewise, at what the physics forces,
before any reserve or schedule is looked at: nobody is cut off to keep those. Its cap is lifted for the last solve,
where cost decides, because a load may be priced below the generation that would serve it. What is shed for that reason
may leave room for a reserve that had to give way, so the levels are then gone through again with that much free.

The levels go to HiGHS: they are degenerate linear programs with no interior, on which PIQP can stall.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import inf
from time import monotonic

from controller.dispatch.mixed_integer import MixedInteger
from controller.dispatch.pieces import solve_exact
from controller.dispatch.program import TOLERANCE_KW, Column, Level, Program, Rank, Row, Solution, SolverError, steps

NOTHING_KW = 1e-6
LEEWAY_KW = 1e-5  # above the solvers' tolerances, so that a capped level stays feasible


def solve_in_order(program: Program, until_s: float, previous: Mapping[int, float]) -> Solution:
    least = _least_by_level(program, until_s)
    cheapest = _cheapest_within(program, least, until_s, previous)
    sheddable = {level: weights for level, weights in program.concessions.items() if level[0] == Rank.SHEDDABLE}
    by_choice = any(_total(weights, cheapest.x) > least[level] + TOLERANCE_KW for level, weights in sheddable.items())
    if not (by_choice and any(amount for (rank, _), amount in least.items() if rank < Rank.SHEDDABLE)):
        return cheapest
    shed_kw = {index: cheapest.x[index] for weights in sheddable.values() for index in weights}
    lighter = replace(
        program,
        columns=[_up_to(each, shed_kw[i]) if i in shed_kw else each for i, each in enumerate(program.columns)],
        concessions={level: weights for level, weights in program.concessions.items() if level not in sheddable},
    )
    return _cheapest_within(program, least | _least_by_level(lighter, until_s), until_s, previous)


def _up_to(column: Column, kw: float) -> Column:
    most_kw = min(kw + LEEWAY_KW, column.high)
    return column._replace(high=most_kw, pieces=tuple(piece for piece in column.pieces if piece[0][0] <= most_kw))


def _cheapest_within(
    program: Program, caps: Mapping[Level, float], until_s: float, previous: Mapping[int, float]
) -> Solution:
    priorities = sorted(level for level in caps if level[0] == Rank.SHEDDABLE)
    lifted = priorities[:1] if any(caps[level] for level in priorities) else priorities
    least = {level: amount for level, amount in caps.items() if level not in lifted}
    capped = _with_slack(program, {rank for (rank, _), amount in least.items() if amount})
    for level, weights in capped.concessions.items():
        if least.get(level):
            capped.limits.append(Row("cap", "", list(weights), list(weights.values()), -inf, _cap(least[level])))
        elif level in least:
            for index in weights:
                capped.columns[index] = capped.columns[index]._replace(high=0.0, pieces=())
    cheapest = solve_exact(capped, until_s, previous, sure=True)
    if cheapest is None:
        raise SolverError("no point was found")
    return cheapest


def _least_by_level(program: Program, until_s: float) -> dict[Level, float]:
    elastic = _with_slack(program, set(Rank) - {Rank.NEVER})
    search = MixedInteger(replace(elastic, columns=[_free_of_cost(column) for column in elastic.columns]))
    least: dict[Level, float] = {}
    safest: Sequence[float] = ()
    for level, weights in sorted(elastic.concessions.items(), reverse=True):
        amount = _total(weights, safest) if safest else inf
        if amount > NOTHING_KW:
            search.minimise(weights)
            outcome = search.solve(until_s - monotonic(), NOTHING_KW, patient=True)
            if outcome is None:
                raise SolverError("no safe point was found")
            if _total(weights, outcome.x) < amount:
                safest, amount = outcome.x, _total(weights, outcome.x)
        least[level] = amount if amount > NOTHING_KW else 0.0
        search.add_row(weights, -inf, max(amount, 0.0) * (1 + 1e-9))
    return least


def _cap(amount: float) -> float:
    return amount * (1 + 1e-8) + LEEWAY_KW


def _total(weights: Mapping[int, float], x: Sequence[float]) -> float:
    return sum(weight * x[index] for index, weight in weights.items())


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


def _with_slack(program: Program, ranks: Collection[Rank]) -> Program:
    """The rows keep their places, so that their prices do too. No ranked row has `low` above `high`."""
    concessions = {level: dict(weights) for level, weights in program.concessions.items()}
    elastic = replace(program, columns=list(program.columns), limits=[], concessions=concessions)
    for row in program.limits:
        signs = [sign for sign, side in ((1.0, row.low), (-1.0, row.high)) if abs(side) < inf and row.rank in ranks]
        slack = [elastic.add(Column(row.name, 0.0, inf), (row.rank, 0)) for _ in signs]
        elastic.limits.append(row._replace(columns=[*row.columns, *slack], weights=[*row.weights, *signs]))
    return elastic
