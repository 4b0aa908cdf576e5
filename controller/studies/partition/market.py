"""What many candidate microgrids cost over a series, all at once.

Each row of each microgrid is a small convex dispatch with two balances, power and heat. Its cost equals the most that
its dual reaches over a price for each, and at given prices every offer answers by itself, so whole arrays of microgrids
are solved together. The heat price is found exactly, from the sorted corners of the heat supply curve. The power price
is nearly always the grid's buying or selling price, and is otherwise bracketed between them or beyond.

Storage, commitment, reserves and demand charges are not in this model, and non-convex curves are taken in merit order.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.dispatch.costs import Curve, cost_curves, delivery_cost_per_kwh
from controller.series.site import SiteSeries
from controller.series.table import Indices, Mask, Vector
from controller.site.schema import Site

IMBALANCE_PRICE = 100  # times the dearest offer: what a kWh costs that a microgrid cannot supply, or cannot absorb
FLATTEST = 1e-8  # of the dearest offer: the rise given to a flat one, so that supply is continuous in price
TOLERANCE = 1e-9  # of the dearest offer times the largest
CELLS_AT_ONCE = 2048  # keeps the arrays in cache


class Offer(NamedTuple):
    """Up to `amount` more of something, at a marginal cost that goes from `price` to `price + rise`."""

    asset: str
    amount: Vector | float
    price: float
    rise: float = 0.0
    power: float = 1.0  # kW for each unit of the amount
    heat: float = 0.0


class Market:
    def __init__(self, site: Site, series: SiteSeries, hours: Vector, assets: Sequence[str]) -> None:
        """`hours` is the time that each row stands for."""
        rows, places = len(series), {name: index for index, name in enumerate(assets)}
        offers = sorted(_offers(site, series), key=lambda offer: offer.heat == 0)
        self._hours = hours
        self._heaters = sum(offer.heat > 0 for offer in offers)
        self._owner = np.array([places[offer.asset] for offer in offers], dtype=int)
        self._amount = np.array([np.broadcast_to(offer.amount, rows) for offer in offers]).reshape(-1, rows).T
        self._price, rise, self._power, self._heat = np.array([offer[2:] for offer in offers]).reshape(-1, 4).T
        self._buy, self._sell = series.buy_price, np.minimum(series.sell_price, series.buy_price)
        self._import_kw: float = site.grid.import_max_kw if site.grid else 0.0
        self._export_kw: float = site.grid.export_max_kw if site.grid else 0.0
        dearest = max(np.abs([*self._price, *(self._price + rise), *self._buy, *self._sell]).max(), 1e-6)
        self.imbalance_price = float(IMBALANCE_PRICE * dearest)
        self._rise = np.maximum(rise, FLATTEST * dearest)
        self._tolerance = TOLERANCE * dearest * self._amount.max(initial=1.0)
        self._base = np.zeros((3, len(assets), rows))  # cost, power needed and heat needed with no offer taken
        for name, *parts in _bases(site, series):
            self._base[:, places[name]] = [np.broadcast_to(part, rows) for part in parts]

    def costs(self, members: Mask) -> Vector:
        """One cost for each row of `members`, which says which assets a microgrid holds."""
        chunks = np.array_split(members, 1 + len(members) * len(self._hours) // CELLS_AT_ONCE)
        return np.concatenate([self._costs(chunk) for chunk in chunks])

    def _costs(self, members: Mask) -> Vector:
        """A cell is one row of the series in one microgrid."""
        cells = len(members) * len(self._hours)
        amount = (members[:, None, self._owner] * self._amount).reshape(cells, len(self._owner))
        base_cost, power_kw, heat_kw = (members @ self._base).reshape(3, cells)
        buy, sell = np.tile(self._buy, len(members)), np.tile(self._sell, len(members))
        value = np.empty(cells)

        def short_kw(which: Indices, price: Vector) -> Vector:
            """What these cells would have to import at a power price. It leaves their dual value in `value`."""
            own, supplied_kw = self._answer(amount[which], heat_kw[which], price)
            trade = self._import_kw * np.maximum(price - buy[which], 0)
            trade += self._export_kw * np.maximum(sell[which] - price, 0)
            value[which] = own + price * power_kw[which] - trade
            short: Vector = power_kw[which] - supplied_kw
            return short

        at_buy = short_kw(np.arange(cells), buy)
        selling = np.flatnonzero(at_buy < 0)
        at_sell = short_kw(selling, sell[selling])
        scarce, glutted = np.flatnonzero(at_buy > self._import_kw), selling[at_sell < -self._export_kw]
        between, most = selling[at_sell > 0], self.imbalance_price
        for which, low, high, import_kw in (
            (scarce, buy[scarce], np.full(len(scarce), most), self._import_kw),
            (between, sell[between], buy[between], 0.0),
            (glutted, np.full(len(glutted), -most), sell[glutted], -self._export_kw),
        ):
            while len(which):  # bisect; the value is within the bracket's width times the imbalance of its best
                middle = (low + high) / 2
                excess_kw = short_kw(which, middle) - import_kw
                low, high = np.where(excess_kw > 0, middle, low), np.where(excess_kw > 0, high, middle)
                unsettled = ((high - low) * np.abs(excess_kw) > self._tolerance) & (high - low > 1e-14 * most)
                which, low, high = which[unsettled], low[unsettled], high[unsettled]
        return (base_cost + value).reshape(len(members), len(self._hours)) @ self._hours

    def _answer(self, amount: Vector, heat_kw: Vector, power_price: Vector) -> tuple[Vector, Vector]:
        """The offers' and the heat balance's part of the dual value, and the power that the offers supply."""
        net_price = self._price - power_price[:, None] * self._power
        heat_price = self._heat_price(amount, heat_kw, net_price) if self._heaters else np.zeros(len(amount))
        net_price -= heat_price[:, None] * self._heat
        share = np.clip(-net_price / self._rise, 0, 1)
        taken = share * amount
        return np.einsum(
            "ij,ij->i", taken, net_price + share * self._rise / 2
        ) + heat_price * heat_kw, taken @ self._power

    def _heat_price(self, amount: Vector, heat_kw: Vector, net_price: Vector) -> Vector:
        """The lowest price at which heat supply meets the load, and never below 0, since a surplus is dumped free."""
        heaters = slice(self._heaters)
        heat = self._heat[heaters]
        starts = net_price[:, heaters] / heat
        ends = starts + self._rise[heaters] / heat
        rates = amount[:, heaters] * heat / (ends - starts)
        corners, changes = np.hstack([starts, ends]), np.hstack([rates, -rates])
        cell, order = np.arange(len(amount)), np.argsort(corners, axis=1)
        corners = corners[cell[:, None], order]
        slopes = np.cumsum(changes[cell[:, None], order], axis=1)[:, :-1]
        reached_kw = np.cumsum(slopes * np.diff(corners, axis=1), axis=1)  # at each corner but the first
        piece = np.minimum((reached_kw < heat_kw[:, None]).sum(axis=1), slopes.shape[1] - 1)
        back = (reached_kw[cell, piece] - heat_kw) / np.maximum(slopes[cell, piece], 1e-12)
        price = np.clip(corners[cell, piece + 1] - back, corners[cell, piece], corners[cell, piece + 1])
        return np.where(heat_kw > 0, np.maximum(price, 0), 0.0)


def _offers(site: Site, series: SiteSeries) -> Iterator[Offer]:
    curves = cost_curves(site)
    for name, unit in site.generators.items():
        heat = 1 / unit.heat.power_to_heat if unit.heat else 0.0
        yield from _pieces(name, curves[name], unit.min_kw, unit.max_kw, 1.0, heat)
    for name, boiler in site.boilers.items():
        yield from _pieces(name, curves[name], boiler.min_kw, boiler.max_kw, 0.0, 1.0)
    for name, renewable in site.renewables.items():
        if renewable.curtailable:
            yield Offer(name, np.maximum(series.available_kw[name], 0), delivery_cost_per_kwh(renewable))
    for name, load in site.loads.items():
        if load.shed and not load.flexible:
            yield Offer(name, np.maximum(series.load_kw[name], 0), load.shed.cost_per_kwh)
    for name, heat_load in site.heat_loads.items():
        yield Offer(name, np.maximum(series.heat_kw[name], 0), heat_load.shortage_cost_per_kwh, power=0.0, heat=1.0)


def _pieces(name: str, curve: Curve, low_kw: float, high_kw: float, power: float, heat: float) -> Iterator[Offer]:
    for start_kw, end_kw in pairwise(curve.corners_kw(low_kw, high_kw)):
        width_kw = end_kw - start_kw
        rise = 2 * curve.quadratic * width_kw
        yield Offer(name, width_kw, (curve.at(end_kw) - curve.at(start_kw)) / width_kw - rise / 2, rise, power, heat)


def _bases(site: Site, series: SiteSeries) -> Iterator[tuple[str, Vector | float, Vector | float, Vector | float]]:
    curves = cost_curves(site)
    for name, unit in site.generators.items():
        heat_kw = unit.min_kw / unit.heat.power_to_heat if unit.heat else 0.0
        yield name, curves[name].at(unit.min_kw), -unit.min_kw, -heat_kw
    for name, boiler in site.boilers.items():
        yield name, curves[name].at(boiler.min_kw), 0.0, -boiler.min_kw
    for name, renewable in site.renewables.items():
        forced_kw = np.minimum(series.available_kw[name], 0 if renewable.curtailable else np.inf)
        yield name, delivery_cost_per_kwh(renewable) * np.maximum(forced_kw, 0), -forced_kw, 0.0
    for name, load_kw in series.load_kw.items():
        yield name, 0.0, load_kw, 0.0
    for name, demand_kw in series.heat_kw.items():
        yield name, 0.0, 0.0, np.maximum(demand_kw, 0)
