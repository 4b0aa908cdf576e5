"""Whole values for the integer variables."""

import time

import numpy as np

from controller.planning.milp.program import Objective, Point, Program
from controller.planning.schedule import Vector

WHOLE = 1e-7


def search(program: Program, objective: Objective, gap: float, deadline: float, start: Vector | None) -> Point | None:
    relaxed = program.relaxation()
    if relaxed is None:
        return None
    values = relaxed.values[program.integers]
    if np.all(np.abs(values - values.round()) <= WHOLE):
        return relaxed
    return program.branch_and_bound(gap, max(deadline - time.monotonic(), 0.01), start)
