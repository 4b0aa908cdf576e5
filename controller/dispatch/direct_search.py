"""The multi-level direct search of Huang et al. and of Ahn and Moon. It needs no solver, so it is also the fallback.

Climb from minimum output by least incremental cost until the load is met. Then shift a step from one column to another
while that helps, and shrink the step level by level. Moves are compared in the order of relaxation, and by cost last,
so the same search first makes a point safe and then makes it cheap. Flows follow from the balances. A column that ends
between two of its pieces is tried on each side.

Pairs stall where a move needs a third party: more import needs room on several units, less boiler heat needs more from
a CHP unit and less from the grid. So the import and each heat column are also forced a step, and the rest settle round
it; the step is kept if the whole is better.
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from heapq import heapify, heappop, heappush
from itertools import product
from math import inf
from time import monotonic

import numpy as np

from controller.dispatch.convex import sparse_rows
from controller.dispatch.costs import Vector
from controller.dispatch.model import Model
from controller.dispatch.program import TOLERANCE_KW, Indices, Level, Rank, Row, Solution, SolverError, distance

SHRINK = 4
FINEST_STEP_KW = 5e-5
FORCED_LEVELS = 5
BLOCK = 40  # columns whose pairs are compared at once; a larger site is searched in shuffled blocks
SHUFFLED_BLOCK = 16
MOST_SWEEPS = 12  # at one step; beyond that the search is creeping along a coupled limit
NOISE = 1e-9


class Aim(Enum):
    SAFER = auto()
    CHEAPER = auto()  # and no less safe
    BETTER = auto()  # safer if it can be, or else cheaper


def direct_search(model: Model, until_s: float) -> Solution:
    search = _Search(model, until_s)
    if (schedule_kw := model.interval.prices.schedule_kw) is None:
        search.climb()
    else:  # it is easier to leave the schedule than to find the way back to it
        span = search.low[model.grid], search.high[model.grid]
        search.confine(model.grid, *[np.clip(schedule_kw, *span)] * 2)
        search.climb()
        search.descend()
        search.confine(model.grid, *span)
    search.descend()
    coupled = [*model.heat_shortage.values(), *model.heat.values()]
    if schedule_kw is None and not model.start and any(model.grid in row.columns for row in model.program.limits):
        coupled.append(model.grid)
    if coupled:
        search.force(coupled)
    if any(rank == Rank.SHEDDABLE for rank, _ in search.levels):
        search.release_priced_load()
    search.leave_gaps()
    if search.standing()[0] > TOLERANCE_KW:
        raise SolverError("direct search found no point within the physical limits")
    return Solution(model.program.tidied(search.x.tolist()), gap=None)


class _Search:
    def __init__(self, model: Model, until_s: float) -> None:
        self.model, self.program, self.until_s = model, model.program, until_s
        columns, balances = self.program.columns, self.program.balances
        self.low, self.high, self.linear, self.quadratic = np.array([column[1:5] for column in columns], float).T.copy()
        self.lines = {i: np.array(sum(column.pieces, ())).T for i, column in enumerate(columns) if column.pieces}
        self.shuffle = np.random.default_rng(0).permutation
        # A battery's drain follows one of its two rows: the first, for charging, where charge is short.
        short = any(row.kind == "ride_through" and row.high < 0 for row in self.program.limits)
        rows = [row for row in self.program.limits if row.kind == "drain"][0 if short else 1 :: 2]
        drains = {row.columns[1]: row._replace(low=0.0) for row in rows}
        flows = range(model.grid + 1, model.grid + len(model.interval.layout.areas))
        self.followers = np.array([*flows, *([] if model.losses is None else [model.losses]), *drains], np.intp)
        self.free = np.setdiff1d(np.arange(len(columns)), self.followers)
        ties, right, _ = sparse_rows([*balances[1:], *drains.values()], len(columns))
        inverse = np.linalg.inv(ties[:, self.followers].toarray())
        self.response, self.offset = -(ties.T @ inverse.T).T, inverse @ right
        ranked = list(self._ranked_rows())
        self.levels = sorted({level for level, _ in ranked}, reverse=True)
        self.level_of = np.array([self.levels.index(level) for level, _ in ranked])
        self.matrix, self.row_low, self.row_high = sparse_rows([row for _, row in ranked], len(columns))
        self.x = np.clip(0.0, self.low, self.high)
        self.x[: model.grid + 1] = self.low[: model.grid + 1]
        for index, value in model.start.items():
            self.x[index] = min(max(value, self.low[index]), self.high[index])
        self._follow()

    def _ranked_rows(self) -> Iterator[tuple[Level, Row]]:
        """The root's balance comes first."""
        never = (Rank.NEVER, 0.0)
        yield never, self.program.balances[0]
        yield from ((never, Row("bound", "", (i,), (1.0,), self.low[i], self.high[i])) for i in self.followers.tolist())
        yield from (((row.rank, 0.0), row) for row in self.program.limits if row.kind != "drain")
        for level, weights in self.program.concessions.items():
            yield level, Row("concession", "", list(weights), list(weights.values()), -inf, 0.0)

    def confine(self, index: int, low: float, high: float) -> None:
        self.low[index], self.high[index] = low, high
        self.x[index] = min(max(self.x[index], low), high)
        self._follow()

    def climb(self) -> None:
        short_kw = self.row_low[0] - (self.matrix @ self.x)[0]
        if self.model.start:
            grid = self.model.grid
            self.x[grid] = np.clip(self.x[grid] + short_kw, self.low[grid], self.high[grid])
            return
        step_kw, columns, x = short_kw / (8 * (self.model.grid + 1)), self.program.columns, self.x

        def offer(index: int) -> tuple[float, int]:
            return columns[index].cost(x[index] + step_kw) - columns[index].cost(x[index]), index

        offers = [offer(index) for index in range(self.model.grid + 1)]
        heapify(offers)
        while offers and short_kw > NOISE:
            index = heappop(offers)[1]
            taken_kw = min(step_kw, short_kw, self.high[index] - x[index])
            x[index], short_kw = x[index] + taken_kw, short_kw - taken_kw
            if taken_kw == step_kw:
                heappush(offers, offer(index))
        self._follow()

    def steps_kw(self) -> list[float]:
        spans, load_kw = (self.high - self.low)[self.free], float(np.abs(self.model.interval.net_load_kw).sum())
        steps_kw = [max(float(spans[spans < inf].max(initial=1.0)), load_kw) / SHRINK]
        while steps_kw[-1] > FINEST_STEP_KW:
            steps_kw.append(steps_kw[-1] / SHRINK)
        return steps_kw

    def descend(self, steps_kw: Sequence[float] = (), aim: Aim = Aim.BETTER) -> None:
        for step_kw in steps_kw or self.steps_kw():
            for _ in range(MOST_SWEEPS):
                if not self._sweep(step_kw, aim):
                    break

    def force(self, coupled: Sequence[int]) -> None:
        steps_kw = self.steps_kw()
        for level in range(min(FORCED_LEVELS, len(steps_kw))):
            for index, sign in product(coupled, (-1.0, 1.0)):
                while monotonic() < self.until_s and self._forced(index, sign * steps_kw[level], steps_kw[level:][:4]):
                    pass
        self.descend()

    def _forced(self, index: int, change_kw: float, steps_kw: Sequence[float]) -> bool:
        start, merit, (low, high) = self.x.copy(), self.merit(), (self.low[index], self.high[index])
        target = min(max(start[index] + change_kw, low), high)
        if abs(target - start[index]) < TOLERANCE_KW:
            return False
        self.confine(index, target, target)
        self.descend([abs(target - start[index]), *steps_kw[1:]])
        self.confine(index, low, high)
        if self.merit() < merit:
            return True
        self.x = start
        return False

    def merit(self) -> list[float]:
        return [*self.standing().round(4).tolist(), round(self.program.objective(self.x.tolist()), 6)]

    def release_priced_load(self) -> None:
        """Let cost decide on shedding, as the exact method does at its end."""
        shed = [index for index, (rank, _) in enumerate(self.levels) if rank == Rank.SHEDDABLE]
        kept_high = self.row_high.copy()
        self.row_high[np.isin(self.level_of, shed[-1:] if self.standing()[shed].any() else shed)] = inf
        self.descend(aim=Aim.CHEAPER)
        self.row_high = kept_high

    def leave_gaps(self) -> None:
        while (index := next((index for index in self.lines if self._in_gap(index)), None)) is not None:
            pieces, start, outcomes = self.program.columns[index].pieces, self.x.copy(), []
            below = [piece for piece in pieces if piece[-1][0] < start[index]][-1]
            for piece in (below, pieces[pieces.index(below) + 1]):
                self.x = start.copy()
                self.confine(index, piece[0][0], piece[-1][0])
                self.descend()
                outcomes.append((self.merit(), piece, self.x))
            _, piece, self.x = min(outcomes, key=lambda outcome: outcome[0])
            self.confine(index, piece[0][0], piece[-1][0])

    def standing(self) -> Vector:
        """How far each level is violated, the most precious first."""
        activity = self.matrix @ self.x
        beyond = np.maximum(np.maximum(self.row_low - activity, activity - self.row_high), 0.0)
        return np.bincount(self.level_of, beyond, len(self.levels)).astype(float)

    def _in_gap(self, index: int) -> bool:
        return min(distance(piece, self.x[index]) for piece in self.program.columns[index].pieces) > 1e-6

    def _follow(self) -> None:
        self.x[self.followers] = 0.0
        self.x[self.followers] = self.offset + self.response @ self.x

    def _sweep(self, step_kw: float, aim: Aim) -> bool:
        """Whether another sweep at this step may help. Past the deadline, only safety is still sought."""
        movable = self.free[self.low[self.free] < self.high[self.free]]
        if len(movable) <= BLOCK:
            self._improve(movable, step_kw, aim)
            return False
        moved = False
        for block in np.array_split(self.shuffle(movable), -(-len(movable) // SHUFFLED_BLOCK)):
            late = monotonic() > self.until_s
            if late and self.standing().max() < TOLERANCE_KW / 10:
                return False
            moved |= self._improve(block, step_kw, Aim.SAFER if late and aim == Aim.BETTER else aim)
        return moved

    def _improve(self, block: Indices, step_kw: float, aim: Aim) -> bool:
        effect = self.matrix[:, block].toarray() + self.matrix[:, self.followers] @ self.response[:, block]
        supplies, rows = effect[0], np.flatnonzero(np.abs(effect).sum(axis=1) > NOISE)
        effect, activity = effect[rows].T, (self.matrix @ self.x)[rows]
        by_level = (self.level_of[rows, None] == np.arange(len(self.levels))).astype(float)
        # The partner makes up the balance. Heat and kvar have no part in it, and trade one for one.
        ratio = np.where(np.abs(supplies) > 0.5, supplies[:, None] / np.where(supplies, supplies, 1.0), 1.0)

        def beyond(values: Vector) -> Vector:
            over: Vector = np.maximum(self.row_low[rows] - values, values - self.row_high[rows]).clip(0.0) @ by_level
            return over

        start = self.x[block]
        for _ in range(4 * len(block)):
            first, second, first_kw, second_kw = self._moves(block, step_kw, ratio)
            moved = activity + first_kw[:, None] * effect[first] + second_kw[:, None] * effect[second]
            cost = self._cost_change(block[first], first_kw, block[second], second_kw)
            best = _best(beyond(moved) - beyond(activity), cost, aim)
            if best is None:
                break
            activity = moved[best]
            self.x[block[first[best]]] += first_kw[best]
            self.x[block[second[best]]] += second_kw[best]
        self._follow()
        return bool((self.x[block] != start).any())

    def _moves(self, block: Indices, step_kw: float, ratio: Vector) -> tuple[Indices, Indices, Vector, Vector]:
        """Each column a step up or down, with each partner; with itself as partner, it moves alone."""
        down, up = (self.low - self.x)[block], (self.high - self.x)[block]
        own = np.array([np.maximum(down, -step_kw), np.minimum(up, step_kw)])
        partner = -own[:, :, None] * ratio * (1 - np.eye(len(block)))
        way, first, second = np.nonzero((np.abs(own) > NOISE)[:, :, None] & (partner >= down) & (partner <= up))
        return first, second, own[way, first], partner[way, first, second]

    def _cost_change(self, first: Indices, first_kw: Vector, second: Indices, second_kw: Vector) -> Vector:
        columns, kw = np.array([first, second]), np.array([first_kw, second_kw])
        x = self.x[columns]
        change = kw * (self.linear[columns] + self.quadratic[columns] * (2 * x + kw))
        for index in self.lines.keys() & set(np.unique(columns).tolist()):
            here, (corners, heights) = columns == index, self.lines[index]
            change[here] += np.interp(x[here] + kw[here], corners, heights) - np.interp(self.x[index], corners, heights)
        total: Vector = change.sum(axis=0)
        if self.program.coupling:
            coupled, matrix = self.program.coupling
            shift = ((columns[:, :, None] == np.array(coupled)) * kw[:, :, None]).sum(axis=0)
            total += ((self.x[list(coupled)] + shift / 2) @ matrix * shift).sum(axis=1)
        return total


def _best(violation_change: Vector, cost_change: Vector, aim: Aim) -> int | None:
    """The move that helps most at the first level where any helps, among those that harm no level above it."""
    harmless = np.ones(len(cost_change), bool)
    for change in violation_change.T:
        if aim != Aim.CHEAPER and (most := change[harmless].min(initial=0.0)) < -100 * NOISE:
            tied = np.flatnonzero(harmless & (change <= most + NOISE))
            return int(tied[np.lexsort([cost_change[tied], *violation_change[tied].round(8).T[::-1]])[0]])
        harmless &= change <= NOISE
    gains = np.where(harmless, cost_change, 0.0)
    return int(gains.argmin()) if aim != Aim.SAFER and gains.min(initial=0.0) < -NOISE else None
