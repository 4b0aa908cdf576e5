"""What the families of constraints share: the plant's quantities in each step, as expressions."""

from dataclasses import dataclass, field

import numpy as np

from controller.planning.milp.linear import Linear
from controller.planning.schedule import Indices


def _nothing() -> Linear:
    return Linear.of(np.zeros(0))


@dataclass
class Variables:
    power_kw: dict[str, Linear] = field(default_factory=dict)  # generators, batteries and renewables
    running: dict[str, Linear] = field(default_factory=dict)  # generators and batteries
    low_kw: dict[str, Linear] = field(default_factory=dict)  # how far each of those could go in this step
    high_kw: dict[str, Linear] = field(default_factory=dict)
    charge_kw: dict[str, Linear] = field(default_factory=dict)  # batteries and heat stores
    stored_kwh: dict[str, Linear] = field(default_factory=dict)  # likewise, at the step's end
    storage_rows: dict[str, Indices] = field(default_factory=dict)  # their duals are the value of stored energy
    drawn_kw: dict[str, Linear] = field(default_factory=dict)  # every load
    quota_rows: dict[str, Indices] = field(default_factory=dict)  # by flexible load, one for each day
    shed_kw: dict[str, Linear] = field(default_factory=dict)
    armed_kw: dict[str, Linear] = field(default_factory=dict)
    heat_kw: dict[str, Linear] = field(default_factory=dict)  # boilers and heat stores
    heat_shortage_kw: dict[str, Linear] = field(default_factory=dict)
    flow_kw: dict[str, Linear] = field(default_factory=dict)  # into each area; the root's is the grid's
    master: dict[str, Linear] = field(default_factory=dict)
    import_kw: Linear = field(default_factory=_nothing)
    export_kw: Linear = field(default_factory=_nothing)
    importing: Linear = field(default_factory=_nothing)  # a binary for each step in which selling pays more
    losses_kw: Linear = field(default_factory=_nothing)
    surplus_kw: Linear = field(default_factory=_nothing)
    peak_kw: Linear = field(default_factory=_nothing)  # one for each month, on a site with a demand charge
    month: Indices = field(default_factory=lambda: np.zeros(0, np.intp))  # each step's place in `peak_kw`
