"""The default method: exact where the site is small, and otherwise iterated local search from the swarms' answers."""

from collections.abc import Iterator, Sequence

import numpy as np

from controller.series.table import Indices
from controller.studies.partition.splits import Splits
from controller.studies.partition.swarm import Best

ROUNDS = 1000
MOST_NEIGHBOURS = 600  # looked at in one step; a larger neighbourhood is sampled
PATIENCE = 12  # rounds without gain before the search starts again from somewhere new


def exact(space: Splits) -> Best:
    """Dynamic programming over subsets: give the first k microgrids each subset of the free assets at least cost."""
    subsets = np.arange(2**space.free_count)
    holds = (subsets[:, None] >> np.arange(space.free_count)) & 1 == 1
    least, choices = np.where(subsets == 0, 0.0, np.inf), []
    for number in range(space.microgrid_count):
        own = space.costs(space.members(np.where(holds, number, -1))[:, number])
        before, least, choice = least, np.full(len(subsets), np.inf), np.zeros(len(subsets), dtype=int)
        for taken in np.flatnonzero(np.isfinite(before)):
            rest = subsets[subsets & taken == 0]
            rest = rest[before[taken] + own[rest] < least[rest | taken]]
            least[rest | taken], choice[rest | taken] = before[taken] + own[rest], rest
        choices.append(choice)
    split, left = np.zeros(space.free_count, dtype=int), subsets[-1]
    for number, choice in reversed(list(enumerate(choices))):
        split[holds[choice[left]]] = number
        left ^= choice[left]
    return split, float(least[-1])


def iterated_search(
    space: Splits, starts: Sequence[Best], random: np.random.Generator, most_priced: int
) -> Iterator[Best]:
    """The best split so far, after each round: shake the present one, descend, and keep the result if it gains."""
    limit = len(space.costs) + most_priced
    present = best = min((descend(space, start, random, limit) for start in starts), key=lambda found: found[1])
    yield best
    idle = 0
    for _ in range(ROUNDS):
        if len(space.costs) >= limit:
            return
        afresh = idle >= PATIENCE
        shaken = _shaken(space, present[0], random, space.free_count if afresh else int(random.integers(2, 5)))
        found = descend(space, (shaken, float(space.totals(shaken[None])[0])), random, limit)
        present, idle = (found, 0) if afresh or _gains(found[1], present[1]) else (present, idle + 1)
        best = min(best, present, key=lambda each: each[1])
        yield best


def descend(space: Splits, start: Best, random: np.random.Generator, limit: float = np.inf) -> Best:
    """Take the best single move while one helps, and otherwise the best swap, until `limit` microgrids are priced."""
    split, cost = start
    while len(space.costs) < limit:
        for neighbours_of in (moves, _swaps):
            neighbours = random.permutation(neighbours_of(space, split))[:MOST_NEIGHBOURS]
            if len(neighbours) and _gains((totals := space.totals(neighbours)).min(), cost):
                split, cost = neighbours[totals.argmin()], float(totals.min())
                break
        else:
            break
    return split, cost


def moves(space: Splits, split: Indices) -> Indices:
    """Every split with one asset elsewhere."""
    asset, home = np.nonzero(split[:, None] != np.arange(space.microgrid_count))
    neighbours = np.tile(split, (len(asset), 1))
    neighbours[np.arange(len(asset)), asset] = home
    return neighbours


def _swaps(space: Splits, split: Indices) -> Indices:
    """Every split in which two assets have changed places, or two microgrids have exchanged all but their anchors."""
    one, other = np.nonzero(split[:, None] < split)
    pairs = np.tile(split, (len(one), 1))
    pairs[np.arange(len(one)), one], pairs[np.arange(len(one)), other] = split[other], split[one]
    first, second = (each[:, None] for each in np.triu_indices(space.microgrid_count, 1))
    return np.vstack([pairs, np.where(split == first, second, np.where(split == second, first, split))])


def _shaken(space: Splits, split: Indices, random: np.random.Generator, count: int) -> Indices:
    shaken, chosen = split.copy(), random.permutation(space.free_count)[:count]
    shaken[chosen] = random.integers(0, space.microgrid_count, len(chosen))
    return shaken


def _gains(new: float, old: float) -> bool:
    return new < old - 1e-9 * abs(old)
