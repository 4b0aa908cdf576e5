"""Ma et al.'s set points A to L, for a pool of generators and a pool of batteries on one bus.

Mode 1, with the battery as master and the generators off:
    A  charge from a surplus                     E  curtail wind, once all PV is cut
    B  charge, with the flexible load on         F  above the high level, discharge into the flexible load
    C  discharge, with the flexible load on      G  discharge to meet the load
    D  curtail PV                                H  shed load
Mode 2, with a generator as master, which also charges the battery:
    I  run the flexible load to raise its output     K  shed load
    J  absorb what its lowest output leaves over     L  the battery helps it

The paper's flow chart is lost, so the tests between them follow its prose. A master keeps the reserve on both sides
(its equation 2). Every argument may be an array, so that one call steps a whole population of the genetic algorithm.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Values = Any  # a number, or an array with one for each member of a population
SLIVER = 1e-6


@dataclass(frozen=True)
class Pools:
    idle_kw: float  # the lowest output of the generators that always run
    min_kw: float  # of the generators in mode 2
    max_kw: float
    charge_max_kw: float
    discharge_max_kw: float
    capacity_kwh: float
    low_kwh: float
    high_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    block_kw: float  # of the flexible load; any positive number where there is none


class Order(NamedTuple):
    battery_kw: Values
    flexible_kw: Values
    generators_kw: Values
    short_kw: Values  # negative where renewables are to be curtailed


def can_give_kw(pools: Pools, stored_kwh: Values, hours: Values, rating_kw: Values) -> Values:
    return np.minimum(np.maximum(stored_kwh - pools.low_kwh, 0) * (pools.discharge_efficiency / hours), rating_kw)


def wants_generators(
    pools: Pools, demand_kw: Values, reserve_kw: float, stored_kwh: Values, endurance_h: Values, switch_kw: Values
) -> Values:
    """Whether mode 2 is called for: the generators are cheaper, or the battery could not be master."""
    battery_kw = can_give_kw(pools, stored_kwh, endurance_h, pools.discharge_max_kw - reserve_kw)
    no_room = 2 * reserve_kw > pools.charge_max_kw + pools.discharge_max_kw
    return (demand_kw > switch_kw) | (demand_kw - pools.idle_kw > battery_kw + SLIVER) | no_room


def order(
    pools: Pools,
    hours: float,
    net_kw: float,
    reserve_kw: float,
    stored_kwh: Values,
    flexible_range_kw: tuple[Values, Values],
    mode_2: Values,
    charge_to_kwh: Values,
) -> Order:
    due_kw, useful_kw = flexible_range_kw
    battery_reserve_kw = np.where(mode_2, 0.0, reserve_kw)
    lowest_kw = np.where(mode_2, min(pools.min_kw + reserve_kw, (pools.min_kw + pools.max_kw) / 2), pools.idle_kw)
    highest_kw = np.where(mode_2, np.maximum(pools.max_kw - reserve_kw, lowest_kw), pools.idle_kw)
    per_kwh = 1 / (pools.charge_efficiency * hours)
    take_kw = np.minimum(np.maximum(pools.high_kwh - stored_kwh, 0) * per_kwh, pools.charge_max_kw - battery_reserve_kw)
    give_kw = can_give_kw(pools, stored_kwh, hours, pools.discharge_max_kw - battery_reserve_kw)
    charge_kw = np.minimum(np.maximum(charge_to_kwh - stored_kwh, 0) * per_kwh, take_kw) * mode_2
    excess_kw = np.maximum(stored_kwh - pools.high_kwh, 0) * (pools.discharge_efficiency / hours)

    block_kw = pools.block_kw
    to_absorb_kw = np.ceil((lowest_kw - net_kw - take_kw + excess_kw) / block_kw - SLIVER) * block_kw  # B, C, F, J
    to_raise_kw = np.floor((highest_kw - net_kw) / block_kw + SLIVER) * block_kw  # I
    to_raise_kw *= mode_2 & (stored_kwh >= pools.high_kwh - SLIVER)
    affordable_kw = np.maximum(np.floor((highest_kw + give_kw - net_kw) / block_kw + SLIVER), 0) * block_kw
    wanted_kw = np.maximum(np.minimum(np.maximum(to_absorb_kw, to_raise_kw), useful_kw), due_kw)
    flexible_kw = np.minimum(wanted_kw, affordable_kw)

    demand_kw = net_kw + flexible_kw
    generators_kw = np.minimum(np.maximum(demand_kw + charge_kw, lowest_kw), highest_kw)
    battery_kw = np.minimum(np.maximum(demand_kw - generators_kw, -take_kw), give_kw)
    return Order(battery_kw, flexible_kw, generators_kw, demand_kw - generators_kw - battery_kw)


def letter(chosen: Order, *, mode_2: bool, above_high: bool, pv_kw: float, lowest_kw: float) -> str:
    """The paper's name for an order. Mode 2 has none for a generator that just follows the load or charges."""
    if chosen.short_kw > SLIVER:
        return "K" if mode_2 else "H"
    if chosen.short_kw < -SLIVER:
        return "E" if -chosen.short_kw > pv_kw else "D"
    if mode_2 and chosen.flexible_kw:
        return "J" if chosen.generators_kw - chosen.flexible_kw < lowest_kw else "I"
    if mode_2:
        return "L" if chosen.battery_kw > SLIVER else ""
    if chosen.battery_kw > SLIVER:
        return ("F" if above_high else "C") if chosen.flexible_kw else "G"
    return "B" if chosen.flexible_kw else "A"
