"""Bae and Kim's two particle swarms, with their settings: 20 particles, 100 iterations, C1 = C2 = 2, W from 0.9 to 0.4.

In plain DPSO a particle's position is a microgrid's number for each asset, rounded and clipped, so assets pile up in
the first and the last microgrid. Phasor DPSO makes each position an angle, which has no ends, on a circle that widens
as the search goes on. Equation numbers are the paper's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.series.table import Indices
from controller.studies.partition.splits import Splits

PARTICLES, ITERATIONS = 20, 100
ACCELERATION = 2.0
MOST_INERTIA, LEAST_INERTIA = 0.9, 0.4
INERTIAS = np.linspace(MOST_INERTIA, LEAST_INERTIA, ITERATIONS + 1)  # equation 9

Positions = NDArray[Any]  # whole numbers, or phasors
Best = tuple[Indices, float]


def dpso(space: Splits, random: np.random.Generator) -> Iterator[Best]:
    """The best split so far, at the start and after each iteration."""
    shape, last = (PARTICLES, space.free_count), space.microgrid_count - 1
    position, velocity = random.integers(0, last + 1, shape), random.uniform(-last, last, shape)
    memory = _Memory(space, random, position)
    yield memory.note(position, position)
    for inertia in INERTIAS[1:]:
        velocity = inertia * velocity + memory.pull(position)  # equation 8
        position = np.clip(np.rint(position + velocity), 0, last).astype(int)  # equations 11 and 13
        yield memory.note(position, position)


def phasor_dpso(space: Splits, random: np.random.Generator) -> Iterator[Best]:
    def phasors(radius: float) -> Positions:
        return np.asarray(radius * np.exp(2j * np.pi * random.random((PARTICLES, space.free_count))))

    def sectors(position: Positions) -> Indices:  # equation 19
        count = space.microgrid_count
        numbers: Indices = np.floor(np.angle(position) / (2 * np.pi) * count).astype(int) % count
        return numbers

    position, velocity = phasors(LEAST_INERTIA), phasors(LEAST_INERTIA)
    memory = _Memory(space, random, position)
    yield memory.note(position, sectors(position))
    for inertia in INERTIAS[1:]:
        velocity = velocity + memory.pull(position)  # equation 16
        radius = MOST_INERTIA + LEAST_INERTIA - inertia  # equation 15
        position = radius * np.exp(1j * np.angle(position + velocity))  # equations 17 and 18
        yield memory.note(position, sectors(position))


class _Memory:
    """Where each particle has been best off."""

    def __init__(self, space: Splits, random: np.random.Generator, position: Positions) -> None:
        self._space, self._random = space, random
        self._position = position.copy()
        self._split = np.zeros(position.shape, dtype=int)
        self._cost = np.full(len(position), np.inf)

    def note(self, position: Positions, splits: Indices) -> Best:
        cost = self._space.totals(splits)
        better = cost < self._cost
        self._position[better], self._split[better], self._cost[better] = position[better], splits[better], cost[better]
        return self._split[self._cost.argmin()].copy(), float(self._cost.min())

    def pull(self, position: Positions) -> Positions:
        own, swarm = ACCELERATION * self._random.random((2, *position.shape))
        leader = self._position[self._cost.argmin()]
        pull: Positions = own * (self._position - position) + swarm * (leader - position)
        return pull
