"""The prices of one interval, and the internal ones that settle ties and carry orders."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.dispatch.costs import delivery_cost_per_kwh
from controller.dispatch.layout import Layout
from controller.dispatch.state import State
from controller.site.assets import Battery
from controller.site.prices import Price, Spot, TimeOfUse
from controller.site.schema import Site

FAINT = 2e-5  # of a typical price: enough to settle a tie, too little to move an optimum
USUAL_PER_KWH = (0.05, 100.0)  # the prices that the solver's tolerances suit
LEAST_TYPICAL_PER_KWH = 1e-5
YEAR_S = 365 * 86_400.0


class Prices(NamedTuple):
    buy_per_kwh: float
    sell_per_kwh: float
    schedule_kw: float | None
    faint_per_kwh: float
    firm_per_kwh: float  # above every source and below every priced load: an order kept, but never by shedding
    money_unit: float  # the solver counts in this, so that any currency gives the same answer
    notes: tuple[str, ...]


def prices_now(site: Site, layout: Layout, state: State) -> Prices:
    notes: list[str] = []
    buy = sell = schedule = None
    if site.grid and not state.islanded:
        buy = _resolve(site, state, "buy_price", state.buy_price, site.grid.buy_price, notes)
        sell = _resolve(site, state, "sell_price", state.sell_price, site.grid.sell_price, notes)
        agreed = None if state.ignore_schedule else site.grid.schedule_kw
        schedule = _resolve(site, state, "schedule_kw", state.schedule_kw, agreed, notes)
    buy, sell = buy or 0.0, sell or 0.0
    typical = max(layout.typical_cost_per_kwh or USUAL_PER_KWH[0], abs(buy), abs(sell), LEAST_TYPICAL_PER_KWH)
    usual = min(max(typical, USUAL_PER_KWH[0]), USUAL_PER_KWH[1])
    dearest = max([typical, usual, *layout.running_costs_per_kwh[-1:], *map(abs, state.stored_value_per_kwh.values())])
    firm = min(100 * dearest, max(0.9 * (layout.cheapest_shed_per_kwh - dearest), dearest))
    return Prices(buy, sell, schedule, FAINT * typical, firm, typical / usual, tuple(notes))


def default_stored_value_per_kwh(battery: Battery, layout: Layout, prices: Prices) -> float:
    """Midway between what a surplus fetches and what the cheapest supply costs, so that the battery follows load."""
    supplies = [cost for cost in (prices.buy_per_kwh, *layout.running_costs_per_kwh) if cost > 0]
    supply = min(supplies, default=0.0) - delivery_cost_per_kwh(battery)
    surplus = max(0.0, min(prices.sell_per_kwh, prices.buy_per_kwh))
    stored = surplus * 100 / battery.charge_efficiency_percent + supply * battery.discharge_efficiency_percent / 100
    return max(stored / 2, 0.0)


def _resolve(
    site: Site, state: State, key: str, given: float | None, price: Price | None, notes: list[str]
) -> float | None:
    if given is not None:
        return given
    if isinstance(price, Spot):
        effect = "prices decide the exchange" if key == "schedule_kw" else "it counts as 0"
        notes.append(f"{key} comes from a series and the state does not give it, so {effect}")
        return None
    if not isinstance(price, TimeOfUse):
        return price
    if state.time is None:
        notes.append(f"{key} is a time-of-use table and the state gives no time, so its yearly mean is used")
        return _yearly_mean(site, key)
    from controller.series.tariff import price_at

    return price_at(price, state.time.timestamp(), site.zone)


@lru_cache(maxsize=16)
def _yearly_mean(site: Site, key: str) -> float:
    from controller.series.tariff import prices_over

    return float(prices_over(getattr(site.grid, key), np.array([50 * YEAR_S]), YEAR_S, site.zone)[0])
