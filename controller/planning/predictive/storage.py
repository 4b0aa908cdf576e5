"""What stored energy is needed for in each future, with the site's batteries taken as one store.

Under a limit on supply, the store gives what the net load exceeds it by, and takes what is left of it. The running sum
of that draw says all: its highest point is the energy needed at the start, and its highest rise must fit the capacity.
"""

from dataclasses import dataclass

import numpy as np

from controller.dispatch.state import State
from controller.planning.forecast.futures import Futures
from controller.series.table import Vector
from controller.site.assets import Battery
from controller.site.schema import Site

NEWTON_STEPS = 6


@dataclass(frozen=True)
class Store:
    """Energy is what can be delivered: above the floor, and after the losses of discharging."""

    capacity_kwh: float
    held_kwh: float
    charge_max_kw: float
    discharge_max_kw: float
    round_trip: float

    @classmethod
    def of(cls, battery: Battery, soc_percent: float) -> "Store":
        per_percent = battery.capacity_kwh * battery.discharge_efficiency_percent / 1e4
        capacity = per_percent * (battery.ceiling_percent - battery.floor_percent)
        held = min(max(per_percent * (soc_percent - battery.floor_percent), 0), capacity)
        round_trip = battery.charge_efficiency_percent * battery.discharge_efficiency_percent / 1e4
        return cls(capacity, held, battery.charge_max_kw, battery.discharge_max_kw, round_trip)

    @classmethod
    def joined(cls, stores: list["Store"]) -> "Store":
        capacity = sum(store.capacity_kwh for store in stores)
        return cls(
            capacity,
            sum(store.held_kwh for store in stores),
            sum(store.charge_max_kw for store in stores),
            sum(store.discharge_max_kw for store in stores),
            sum(store.round_trip * store.capacity_kwh for store in stores) / capacity if capacity else 1.0,
        )

    def draw(self, excess_kw: Vector, hours: Vector) -> tuple[Vector, Vector]:
        """Running sums from zero: the energy drawn, and how much less it would be for each kW more of supply."""
        weights = np.where(excess_kw > 0, hours, self.round_trip * hours)
        sums = np.zeros((2, len(excess_kw), len(hours) + 1))
        np.cumsum(np.maximum(excess_kw, -self.charge_max_kw) * weights, axis=1, out=sums[0, :, 1:])
        np.cumsum(weights, axis=1, out=sums[1, :, 1:])
        return sums[0], sums[1]


def usable_stores(site: Site, state: State) -> dict[str, Store]:
    return {
        name: Store.of(battery, state.soc_percent.get(name, battery.floor_percent))
        for name, battery in site.batteries.items()
        if name not in state.unavailable
    }


def least_peaks_kw(ahead: Futures, store: Store, paid_kw: float) -> Vector:
    """The lowest limit on import, no lower than `paid_kw`, that the store could hold through each future.

    The shortfall falls as the limit rises, along straight lines that flatten, so Newton's method climbs to it.
    """
    peaks = np.maximum(ahead.net_kw.max(axis=1, initial=0) - store.discharge_max_kw, paid_kw)
    unsettled, hours = np.arange(len(peaks)), ahead.hours
    for _ in range(NEWTON_STEPS):
        drawn, relief = store.draw(ahead.net_kw[unsettled] - peaks[unsettled, None], hours)
        drawn[:, 0] = store.held_kwh - store.capacity_kwh  # as if it had been full, and had then given this
        rise = drawn - np.minimum.accumulate(drawn, axis=1)
        each, end = np.arange(len(unsettled)), rise.argmax(axis=1)
        start = np.where(np.arange(len(hours) + 1) <= end[:, None], drawn, np.inf).argmin(axis=1)
        short_kwh = rise[each, end] - store.capacity_kwh
        short = short_kwh > 1e-3 * store.capacity_kwh + 1e-9
        unsettled = unsettled[short]
        if not len(unsettled):
            break
        peaks[unsettled] += short_kwh[short] / (relief[each, end] - relief[each, start])[short]
    return np.asarray(peaks)


def needs(ahead: Futures, store: Store, limit_kw: Vector | float) -> tuple[Vector, Vector]:
    """The energy with which each future must start to keep to a limit, and the hours over which a lack would spread.

    What comes after the store has had room to fill is no concern of the start.
    """
    drawn, relief = store.draw(ahead.net_kw - np.reshape(limit_kw, (-1, 1)), ahead.hours)
    filled = np.minimum.accumulate(drawn, axis=1) < -store.capacity_kwh
    each, worst = np.arange(len(drawn)), np.where(filled, 0, drawn).argmax(axis=1)
    return np.minimum(drawn[each, worst], store.capacity_kwh), relief[each, worst]


def chances_of_use(ahead: Futures, store: Store, levels_kwh: Vector) -> Vector:
    """For each level, the share of futures in which the store, following the net load, empties before it fills."""
    drawn, _ = store.draw(np.minimum(ahead.net_kw, store.discharge_max_kw), ahead.hours)
    deepest, fullest = np.maximum.accumulate(drawn, axis=1), -np.minimum.accumulate(drawn, axis=1)
    levels = levels_kwh[:, None, None]
    return np.asarray(((deepest >= levels) & (fullest < store.capacity_kwh - levels)).any(axis=2).mean(axis=1))
