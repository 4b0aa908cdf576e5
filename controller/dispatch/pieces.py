"""Chooses a piece for each column whose cost or range is not convex.

The convex relaxation comes first, and is often exact already. A handful of choices are then tried one by one, and more
go to a mixed-integer search. Either way the answer is a convex solve on the chosen pieces, so it has prices. The last
interval's pieces are kept while they cost nearly the same, so that references do not flip.
"""

from collections.abc import Mapping
from itertools import product
from math import prod
from time import monotonic

from controller.dispatch.convex import solve_convex
from controller.dispatch.mixed_integer import MixedInteger
from controller.dispatch.program import Program, Solution, distance, envelope, height

FEW_CHOICES = 12
NEAR_EQUAL = 1e-3  # of the money at stake
EXACT = 1e-6  # likewise


def solve_exact(program: Program, until_s: float, previous: Mapping[int, float], *, sure: bool) -> Solution | None:
    """The best point found by the monotonic time `until_s`, with its gap. `sure` says that there is one."""
    relaxed = solve_convex(program, sure=sure)
    split = [index for index, column in enumerate(program.columns) if column.pieces and len(column.pieces) > 1]
    if relaxed is None or not split:
        return relaxed
    search = PieceSearch(program, split, relaxed)
    if not search.is_tight():
        search.explore(until_s, sure)
    if previous:
        search.keep_to([previous.get(index, relaxed.x[index]) for index in range(len(program.columns))])
    return search.answer()


class PieceSearch:
    def __init__(self, program: Program, split: list[int], relaxed: Solution) -> None:
        self.program, self.split, self.relaxed = program, split, relaxed
        self.best: Solution | None = None
        self.cost = float("inf")
        self.stake = 1.0 + sum(abs(column.cost(x)) for column, x in zip(program.columns, relaxed.x, strict=True))
        self.bound = program.objective(relaxed.x) - sum(self._above_envelope(index) for index in split)

    def is_tight(self) -> bool:
        columns, x = self.program.columns, self.relaxed.x
        on_pieces = all(min(distance(piece, x[i]) for piece in columns[i].pieces) < 1e-7 for i in self.split)
        if on_pieces and (cost := self.program.objective(x)) - self.bound < 1e-9 * self.stake:
            self.best, self.cost = self.relaxed, cost
        return self.best is not None

    def explore(self, until_s: float, sure: bool) -> None:
        counts = [len(self.program.columns[index].pieces) for index in self.split]
        self.attempt(self._nearest(self.relaxed.x))
        if self._closed():
            return
        if prod(counts) <= FEW_CHOICES:
            for choice in product(*map(range, counts)):
                self.attempt(dict(zip(self.split, choice, strict=True)))
            if self.best is None and sure:
                self._branch(until_s)
            else:
                self.bound = self.cost
        elif self.best is None or monotonic() < until_s:
            self._branch(until_s)

    def attempt(self, chosen: Mapping[int, int], allowance: float = 0.0, *, sure: bool = False) -> Solution | None:
        found = solve_convex(self.program.on_pieces(chosen), sure=sure)
        if found and (cost := self.program.objective(found.x)) < self.cost + allowance - 1e-10 * self.stake:
            self.best, self.cost = found, cost
        return found

    def keep_to(self, previous: list[float]) -> None:
        if self.best is None:
            return
        kept, best = self._nearest(previous), self._nearest(self.best.x)
        # A load stays shed or armed only in place of another, never merely because it is small.
        loads = [index for index in self.split if all(len(piece) == 1 for piece in self.program.columns[index].pieces)]
        if all(kept[index] >= best[index] for index in loads):
            kept |= {index: best[index] for index in loads}
        if kept != best:
            self.attempt(kept, NEAR_EQUAL * self.stake)

    def answer(self) -> Solution | None:
        gap = 0.0 if self._closed() else self.cost - self.bound
        return self.best and self.best._replace(gap=gap)

    def _branch(self, until_s: float) -> None:
        master = MixedInteger(self.program)
        master.add_tangents(self.relaxed.x)
        seen: list[Mapping[int, int]] = []
        while outcome := master.solve(until_s - monotonic(), EXACT * self.stake / 2, patient=self.best is None):
            self.bound = max(self.bound, outcome.bound)
            found = None if outcome.chosen in seen else self.attempt(outcome.chosen, sure=True)
            if found is None or self._closed() or monotonic() >= until_s:
                return
            seen.append(outcome.chosen)
            master.add_tangents(found.x)
            master.add_tangents(outcome.x)

    def _closed(self) -> bool:
        return self.best is not None and self.cost - self.bound <= EXACT * self.stake

    def _nearest(self, x: list[float]) -> dict[int, int]:
        return {index: self.program.columns[index].nearest_piece(x[index]) for index in self.split}

    def _above_envelope(self, index: int) -> float:
        column, x = self.program.columns[index], self.relaxed.x[index]
        return height(column.pieces[column.nearest_piece(x)], x) - height(envelope(column.pieces), x)
