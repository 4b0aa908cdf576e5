"""Whole values for the integer variables, by the cheapest means that proves the gap.

The relaxation often has them already. If not, an adviser may know the commitment and a bound. Branch and bound comes
last, and starts from whatever the others found.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.planning.milp.model import Advice
from controller.planning.milp.program import Objective, OutOfTimeError, Point, Program
from controller.planning.schedule import Vector

WHOLE = 1e-7


@dataclass
class Search:
    program: Program
    objective: Objective
    gap: float
    deadline: float

    def run(self, start: Vector | None, advise: Callable[[float], Advice | None] | None) -> Point | None:
        relaxed = self.program.relaxation()
        if relaxed is None or self._is_whole(relaxed):
            return relaxed
        bound = relaxed.bound
        if advice := advise(bound) if advise else None:
            bound = max(bound, advice.bound)
            if (advised := self._following(advice, bound)) is not None:
                if self.objective.at(advised) <= self._enough(bound):
                    return Point(advised, bound)
                start = advised
        found = self.program.branch_and_bound(self.gap, self._left_s(), start, self._enough(bound))
        return None if found is None else Point(found.values, max(found.bound, bound))

    def _following(self, advice: Advice, bound: float) -> Vector | None:
        with self.program.fixing(advice.columns, advice.values):
            point = self.program.relaxation()
            if point is not None and not self._is_whole(point):
                try:
                    point = self.program.branch_and_bound(self.gap / 4, self._left_s() / 4, None, self._enough(bound))
                except OutOfTimeError:
                    return None  # the full search still has most of its time
        return None if point is None else point.values

    def _is_whole(self, point: Point) -> bool:
        values = point.values[self.program.integers]
        return bool(np.all(np.abs(values - values.round()) <= WHOLE))

    def _enough(self, bound: float) -> float:
        """Any cost up to this is within the gap."""
        return bound + self.gap * abs(bound) / (1 + self.gap) + 1e-7

    def _left_s(self) -> float:
        return max(self.deadline - time.monotonic(), 0.01)
