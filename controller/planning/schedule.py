"""What every asset does in each step, whoever decided it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
ByName = Mapping[str, Vector]


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    time_s: Vector  # each step's start, in seconds since 1970 UTC
    step_s: Vector
    grid_kw: Vector
    power_kw: ByName  # generators, batteries and renewables
    running: ByName  # every generator, as 0 or 1
    soc_percent: ByName = field(default_factory=dict)  # batteries and heat stores, at each step's end
    shed_kw: ByName = field(default_factory=dict)  # any load left unserved; one that is not named is served
    flexible_kw: ByName = field(default_factory=dict)
    heat_kw: ByName = field(default_factory=dict)  # boilers and heat stores; a CHP unit's follows from its power
    heat_shortage_kw: ByName = field(default_factory=dict)
    armed_kw: ByName = field(default_factory=dict)  # load that drops if the grid is lost
    losses_kw: Vector | None = None  # in the network, where the plan allowed for them
    master: tuple[str | None, ...] = ()  # empty unless the site is an island with grid-forming units

    @property
    def hours(self) -> Vector:
        return self.step_s / 3600

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1] + self.step_s[-1])
