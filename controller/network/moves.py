"""Limits on each lever's next move, for when the rounds swing instead of settling.

Where a limit has to give way, each round is a linear program, and its answer can leap from corner to corner round an
optimum that lies between them. A lever that swings back gets half the room; one that uses all its room gets more.
"""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from controller.dispatch.costs import Vector
from controller.dispatch.wires import WireLimit
from controller.network.loading import Lever

KIND = "search_step"
LEAST_KW = 0.01
GROWTH = 1.5


class Moves:
    def __init__(self, levers: Sequence[Lever], limited: Sequence[bool], start: Vector) -> None:
        self.levers, self._limited, self._at = levers, np.array(limited, bool), start
        self._room, self._last = np.full(len(levers), inf), np.zeros(len(levers))
        self.held = False  # a limit cut the last move short
        self.travelling = False  # and that lever was still on its way

    def note(self, at: Vector, *, tighten: bool) -> None:
        move = at - self._at
        size, onward = np.abs(move), move * self._last > 0
        held = size > 0.999 * self._room
        self.held, self.travelling = bool(held.any()), bool((held & onward).any())
        swung = tighten & self._limited & (move * self._last < 0) & (size > 0.45 * np.abs(self._last))
        self._room[held & onward] *= GROWTH
        self._room[swung] = np.maximum(size[swung] / 2, LEAST_KW)
        self._at, self._last = at, np.where(size > LEAST_KW / 2, move, self._last)

    def limits(self) -> Iterator[WireLimit]:
        for place in np.flatnonzero(self._room < inf).tolist():
            at, room, weights = self._at[place], self._room[place], np.eye(1, len(self.levers), place)[0]
            yield WireLimit(KIND, self.levers[place].name, weights, at - room, at + room, "kW", hard=True)
