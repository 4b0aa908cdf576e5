"""From a model to the plan of least cost, giving up constraints in order where there is none.

A solve runs in rounds. Each finds the integers, fixes them, and polishes the rest as a linear program, which settles
ties, sharpens curved costs and yields the duals. The model's repairs then look at the answer and add only the binaries
and rows that it shows to be needed. Until a repair restricts it, each round's model is a relaxation of the true
problem, so its bound holds on the true curves.

With no feasible plan, each rank of slack is made least in turn, from the last to be given up to the first, and held
there. No weight trades one rank against another, or against money.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.planning.dynamic.program import Effort
from controller.planning.milp.linear import Linear, total
from controller.planning.milp.model import Advice, Model, Rank
from controller.planning.milp.program import Objective, Point, Program
from controller.planning.milp.search import Search
from controller.planning.schedule import Vector
from controller.site.problems import RunError

RESERVES = (Rank.NETWORK, Rank.ISLANDING, Rank.VARIATION, Rank.SCHEDULE)
TARGETS = (Rank.QUOTA, Rank.END_CHARGE)
NOTHING = 1e-6
PREFERENCE = 1e-5  # of a low price: enough for the solver to see, too little to buy anything
ROUNDS, CUT_ROUNDS = 30, 12


@dataclass(frozen=True, eq=False)
class Solution:
    values: Vector
    duals: Vector
    bound: float
    within_gap: bool = False
    relaxed: bool = False


class Solver:
    def __init__(self, model: Model, gap: float, time_limit_s: float, step_h: float, *, prove: bool = True) -> None:
        """Without `prove`, a linear program is solved once, and its bound is not to be relied on."""
        self.model, self.program, self.gap, self.prove = model, Program(model), gap, prove
        self.time_limit_s, self.deadline = time_limit_s, time.monotonic() + time_limit_s
        weights = np.sort(np.abs(self.program.objective(model.costs).weights))
        weights = weights[weights > 0]
        self.low_price = float(weights[len(weights) // 4]) / step_h if len(weights) else 1.0
        self.latest: Solution | None = None
        self.advice: Advice | None = None
        self.strict = True

    def solve(self) -> Solution:
        strict = self._least(self.model.costs)
        if strict is not None and not self._sheds_under_a_reserve(strict):
            return strict
        self.strict = False
        for slack in self.model.slacks:
            self.program.allow(slack.size.columns[0], slack.upper)
        self._hold(Rank.BALANCE, Rank.RUNNING)
        self._cap_shedding()
        self._hold(*RESERVES, *TARGETS)
        return replace(self._certainly(self.model.costs), relaxed=True)

    def _sheds_under_a_reserve(self, solution: Solution) -> bool:
        sheds = any(shed.at(solution.values).sum() > NOTHING for shed in self.model.shedding)
        return sheds and any(slack.rank in RESERVES for slack in self.model.slacks)

    def _cap_shedding(self) -> None:
        """Shed no more than would pay, or be needed, if there were no reserve and no schedule to keep."""
        if self.model.shedding:
            held = self._hold(*TARGETS)
            values = self._certainly(self.model.costs).values
            for row in held:
                self.program.release(row)
            for shed in self.model.shedding:
                self._cap(shed.sum(), values)

    def _hold(self, *ranks: Rank) -> list[int]:
        rows = []
        for rank in ranks:
            if sizes := [slack.size.sum() for slack in self.model.slacks if slack.rank == rank]:
                size, known = total(sizes, 1), self.latest
                if known is None or size.at(known.values)[0] > NOTHING:
                    known = self._certainly([size])
                rows.append(self._cap(size, known.values))
        return rows

    def _cap(self, amount: Linear, values: Vector) -> int:
        reached = float(amount.at(values)[0])
        self.model.require(amount <= (reached * (1 + 1e-9) + NOTHING if reached > 0 else 0.0))
        self.program.take_additions()
        return self.model.row_count - 1

    def _certainly(self, terms: Sequence[Linear]) -> Solution:
        solution = self._least(terms)
        if solution is None:
            raise RunError("no plan keeps the plant's physical limits; check the ramps and the state's timers")
        return solution

    def _least(self, terms: Sequence[Linear]) -> Solution | None:
        money, bound = terms is self.model.costs, -np.inf
        for _ in range(ROUNDS):
            objective = self.program.objective(terms)
            point = self._integers(objective, money)
            if point is None:
                return None
            bound = bound if self.model.restricted and bound > -np.inf else max(bound, point.bound)
            solution = self._polished(point, objective, money, bound)
            repaired = any([repair(solution.values) for repair in self.model.repairs])  # noqa: C419 (run them all)
            self.program.take_additions()
            if not repaired:
                self.latest = solution
                if not money or not self._cuts_opened_the_gap(objective, point, solution):
                    return solution
        return solution

    def _cuts_opened_the_gap(self, objective: Objective, point: Point, solution: Solution) -> bool:
        cost = objective.at(solution.values)
        allowed = self.gap * abs(cost) + NOTHING
        rose = cost - objective.at(point.values) > allowed / 100
        return bool(self.model.cuts) and rose and cost - point.bound > allowed and time.monotonic() < self.deadline

    def _integers(self, objective: Objective, money: bool) -> Point | None:
        if money and not self.prove and not len(self.program.integers):
            objective = self._with_preferences(objective)
        self.program.aim(objective, 100 / self.low_price if money else 1.0, afresh=True)
        # Past the deadline a round still gets a little time, since the plan in hand needs its repair.
        deadline = max(self.deadline, time.monotonic() + self.time_limit_s / 10)
        start = None if self.latest is None else self.latest.values
        search = Search(self.program, objective, self.gap * (0.9 if self.model.cuts else 1), deadline)
        return search.run(start, self._advise if self.strict else None)

    def _advise(self, bound: float) -> Advice | None:
        """Asked once, since repairs do not change what it would say."""
        adviser, self.model.adviser = self.model.adviser, None
        if adviser:
            halfway = (time.monotonic() + self.deadline) / 2
            self.advice = adviser(self.program.duals(), Effort(self.low_price, self.gap * abs(bound), halfway))
        return self.advice

    def _polished(self, point: Point, objective: Objective, money: bool, bound: float) -> Solution:
        program, values = self.program, point.values
        if not money and not self.model.repairs:
            return Solution(values, np.zeros(0), bound)
        program.aim(self._with_preferences(objective, money), 100 / self.low_price if money else 1.0)
        whole = values[program.integers].round()
        with program.bounding(program.integers, whole, whole):
            for round_ in range(CUT_ROUNDS + 1):
                polished = program.relaxation()
                if polished is None:  # the integers were whole only within the solver's tolerance
                    return Solution(values, np.zeros(self.model.row_count), bound)
                values = polished.values
                if not money or round_ == CUT_ROUNDS or not sum(cut(values) for cut in self.model.cuts):
                    break
                program.take_additions()
            cost = objective.at(values)
            return Solution(values, program.duals(), bound, cost - bound <= (self.gap + 1e-4) * abs(cost) + NOTHING)

    def _with_preferences(self, objective: Objective, money: bool = True) -> Objective:
        preferences = self.program.objective(self.model.preferences).weights
        return Objective(
            objective.weights + PREFERENCE * (self.low_price if money else 1) * preferences, objective.constant
        )
