"""Whole values for the integer variables, by the cheapest means that proves the gap.

1. The relaxation often has them already.
2. An adviser may know the commitment and a bound.
3. A handful of integers is branched on here, from the warm basis, in less time than HiGHS takes to set up.
4. HiGHS's branch and bound comes last. On a large model it starts from the relaxation rounded up, since it can
   otherwise reach the time limit with no plan at all.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from controller.planning.milp.model import Advice
from controller.planning.milp.program import MANY_INTEGERS, Objective, OutOfTimeError, Point, Program
from controller.planning.schedule import Indices, Vector

WHOLE = 1e-7
FEW_INTEGERS, FEW_NODES, ROUNDINGS = 60, 120, 50


@dataclass
class Search:
    program: Program
    objective: Objective
    gap: float
    deadline: float
    best: Vector | None = None
    nodes: int = 0

    def run(self, start: Vector | None, advise: Callable[[float], Advice | None] | None) -> Point | None:
        program, relaxed = self.program, self.program.relaxation()
        if relaxed is None or not len(_fractional(relaxed, program.integers)):
            return relaxed
        bound = relaxed.bound
        if advice := advise(bound) if advise else None:
            bound = max(bound, advice.bound)
            with program.bounding(advice.columns, advice.values, advice.values):
                self._complete(bound)
        if self._cost > self._enough(bound) and len(program.integers) <= FEW_INTEGERS:
            bound = max(bound, self._branch(program.relaxation()))
            if bound == np.inf:
                return None
        if self.best is None and len(program.integers) > MANY_INTEGERS:
            self._round_up(bound)
        if self._cost > self._enough(bound):
            bound = self._branch_in_highs(bound, start if self.best is None else self.best)
        return None if self.best is None else Point(self.best, bound)

    @property
    def _cost(self) -> float:
        return np.inf if self.best is None else self.objective.at(self.best)

    def _keep(self, point: Point | None) -> None:
        if point is not None and self.objective.at(point.values) < self._cost:
            self.best = point.values

    def _enough(self, bound: float) -> float:
        """Any cost up to this is within the gap."""
        return bound + self.gap * abs(bound) / (1 + self.gap) + 1e-7

    def _left_s(self) -> float:
        return max(self.deadline - time.monotonic(), 0.01)

    def _complete(self, bound: float) -> None:
        """With the commitment fixed, settle whatever other integers there are."""
        point = self.program.relaxation()
        if point is not None and len(_fractional(point, self.program.integers)):
            try:
                point = self.program.branch_and_bound(self.gap / 2, self._left_s() / 3, None, self._enough(bound))
            except OutOfTimeError:
                return  # the full search still has most of its time
        self._keep(point)

    def _branch(self, point: Point | None) -> float:
        """Depth first, earliest decision first. Returns a bound for this branch, however far it got."""
        if point is None:
            return np.inf
        self.nodes += 1
        columns = _fractional(point, self.program.integers)[:1]
        if not len(columns):
            self._keep(point)
        if not len(columns) or self._cost <= self._enough(point.bound) or self.nodes > FEW_NODES:
            return point.bound
        program, value = self.program, point.values[columns]
        sides = [(program.lower[columns], np.floor(value)), (np.ceil(value), program.upper[columns])]
        bound = np.inf
        for lower, upper in sides if value[0] % 1 < 0.5 else reversed(sides):
            with program.bounding(columns, lower, upper):
                bound = min(bound, self._branch(program.relaxation()))
        return bound

    def _round_up(self, bound: float) -> None:
        """Run every generator that the relaxation runs in part, until none is left. It may fail, at little cost."""
        program = self.program
        switches = np.concatenate([np.zeros(0, np.intp), *(on.columns[0] for on in program.model.switches)])
        with ExitStack() as raised:
            for _ in range(ROUNDINGS if len(switches) else 0):
                if (point := program.relaxation()) is None:
                    return
                if not len(columns := _fractional(point, switches)):
                    whole = point.values[switches].round()
                    raised.enter_context(program.bounding(switches, whole, whole))
                    self._complete(bound)
                    return
                values = point.values[columns]
                raised.enter_context(program.bounding(columns[values >= values.max() / 2], 1, 1))

    def _branch_in_highs(self, bound: float, start: Vector | None) -> float:
        try:
            found = self.program.branch_and_bound(self.gap, self._left_s(), start, self._enough(bound))
        except OutOfTimeError:
            if self.best is None:
                raise
            return bound
        self._keep(found)
        return bound if found is None else max(bound, found.bound)


def _fractional(point: Point, columns: Indices) -> Indices:
    values = point.values[columns]
    return columns[np.abs(values - values.round()) > WHOLE]
