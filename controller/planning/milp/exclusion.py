"""Two flows of which at most one may run in a step, such as charge and discharge."""

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.milp.linear import Linear
from controller.planning.milp.model import Model
from controller.planning.schedule import Indices, Vector

BOTH_KW = 1e-6


def exclude(model: Model, steps: Indices, one: Linear, one_max: Vector, other: Linear, other_max: Vector) -> Linear:
    """Returns the binaries, which are 1 where `one` may run."""
    which = model.variables(len(steps), 0, 1, integer=True)
    model.require(one[steps] <= one_max[steps] * which, other[steps] <= other_max[steps] * (1 - which))
    return which


def exclude_when_needed(
    model: Model, horizon: Horizon, one: Linear, one_max_kw: float, other: Linear, other_max_kw: float
) -> None:
    """Running both wastes energy, which seldom pays, so a step gets its binary only once an answer has done it.

    The waste then tends to move next door, so each round also covers a wider neighbourhood.
    """
    uncovered, reach = horizon.whole.copy(), 0

    def repair(solution: Vector) -> bool:
        nonlocal reach
        both = np.flatnonzero((np.minimum(one.at(solution), other.at(solution)) > BOTH_KW) & uncovered)
        if not len(both):
            return False
        every = np.arange(horizon.size)
        near = np.searchsorted(both, every - reach) < np.searchsorted(both, every + reach, side="right")
        steps = np.flatnonzero(near & uncovered)
        exclude(model, steps, one, np.full(horizon.size, one_max_kw), other, np.full(horizon.size, other_max_kw))
        uncovered[steps], reach = False, max(4 * reach, 4)
        return True

    if uncovered.any() and one_max_kw and other_max_kw:
        model.repairs.append(repair)
