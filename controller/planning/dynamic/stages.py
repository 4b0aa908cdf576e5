"""What one step costs, as a function of the change in stored energy, for a given set of running generators.

Everything else on the bus is stacked in order of price. Where that order hides a choice (a concave curve, a forbidden
band, whole blocks) the cost is understated, never overstated, so the bound stays true. Where selling pays more than
buying costs, a step has one cost for importing and another for exporting.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from controller.dispatch.costs import Curve, cost_curves, delivery_cost_per_kwh
from controller.planning.dynamic.piecewise import SAME_SLOPE, Piecewise
from controller.planning.horizon import Horizon
from controller.planning.schedule import Vector

Amount = Vector | float
Offer = tuple[Amount, Amount, list[tuple[Amount, Amount]]]  # least kW, its cost an hour, then (more kW, price)
TANGENTS = 9
SLIVER_KW = 1e-6


class Way(NamedTuple):
    cost: Piecewise  # convex
    importing: bool  # says nothing in a step with no direction to choose


def chooses_direction(horizon: Horizon) -> bool:
    return horizon.series.schedule_kw is None and bool(horizon.selling_pays_more.any())


def step_costs(horizon: Horizon, running: frozenset[str], worth: Mapping[str, Vector]) -> list[list[Way]]:
    """For each step, a way for each unit that could hold the reserve, in each direction. With none it cannot be served.

    `worth` is what a kWh to each flexible load is worth, with the price of its quota.
    """
    site, zero = horizon.site, np.zeros(horizon.size)
    (battery,) = site.batteries
    swing_kw = sum(horizon.variation_kw.values(), zero)
    by_step: list[list[Way]] = [[] for _ in range(horizon.size)]
    directions = (True, False) if chooses_direction(horizon) else (True,)
    for holder, importing in product(_holders(horizon, running, swing_kw), directions):
        held_kw = {name: swing_kw if name == holder else zero for name in site.units}
        offers = [*_other_offers(horizon, worth), *_grid_offers(horizon, importing)]
        offers += [_generator_offer(horizon, name, held_kw[name]) for name in running]
        possible = (horizon.headroom_kw(running) >= -SLIVER_KW) & (importing | horizon.selling_pays_more)
        if holder in running:
            possible &= 2 * swing_kw <= site.generators[holder].max_kw - site.generators[holder].min_kw + SLIVER_KW
        for step, cost in _costs(horizon, battery, offers, held_kw[battery]):
            if possible[step]:
                by_step[step].append(Way(cost, importing))
    return by_step


def _holders(horizon: Horizon, running: frozenset[str], swing_kw: Vector) -> list[str | None]:
    site = horizon.site
    ready = [name for name in site.units if name in running or (name in site.batteries and horizon.in_service(name))]
    masters = [name for name in horizon.masters if name in ready]
    if horizon.masters and not masters:
        return []
    if not swing_kw.any() or set(site.ffc_units) - {site.root}:
        return [None]
    return [*masters] or [name for name in site.ffc_units.values() if name in ready] or [None]


def _other_offers(horizon: Horizon, worth: Mapping[str, Vector]) -> Iterator[Offer]:
    site, series = horizon.site, horizon.series
    for name, renewable in site.renewables.items():
        price, kw = delivery_cost_per_kwh(renewable), horizon.available_kw[name]
        least_kw = np.minimum(kw, 0) if renewable.curtailable else kw
        yield least_kw, price * np.maximum(least_kw, 0), [(kw - least_kw, price)]
    for name, load in site.loads.items():
        if load.flexible:
            most_kw = load.flexible.block_kw * load.flexible.blocks
            yield -most_kw, -most_kw * worth[name], [(most_kw, worth[name])]
        else:
            kw = series.load_kw[name]
            yield -kw, 0.0, [(np.maximum(kw, 0), load.shed.cost_per_kwh)] if load.shed else []


def _grid_offers(horizon: Horizon, importing: bool) -> Iterator[Offer]:
    site, series = horizon.site, horizon.series
    if (kw := series.schedule_kw) is not None:
        yield kw, kw * np.where(kw > 0, series.buy_price, series.sell_price), []
    elif (grid := site.grid) and not horizon.islanded:
        import_kw = grid.import_max_kw if importing else 0.0
        export_kw = np.where(horizon.selling_pays_more & importing, 0.0, grid.export_max_kw)
        more: list[tuple[Amount, Amount]] = [(export_kw, series.sell_price), (import_kw, series.buy_price)]
        yield -export_kw, -export_kw * series.sell_price, more


def _generator_offer(horizon: Horizon, name: str, held_kw: Vector) -> Offer:
    generator = horizon.site.generators[name]
    below = _straightened(cost_curves(horizon.site)[name], generator.min_kw, generator.max_kw)
    low_kw, high_kw = generator.min_kw + held_kw, generator.max_kw - held_kw
    more: list[tuple[Amount, Amount]] = [
        (np.maximum(np.minimum(right, high_kw) - np.maximum(left, low_kw), 0), (after - before) / (right - left))
        for (left, before), (right, after) in pairwise(zip(*below, strict=True))
    ]
    return low_kw, below.at(low_kw), more


def _straightened(curve: Curve, low_kw: float, high_kw: float) -> Piecewise:
    """Straight lines that lie nowhere above the curve."""
    grid_kw = np.linspace(low_kw, high_kw, TANGENTS if curve.quadratic else 0)
    kw = np.unique([*curve.corners_kw(low_kw, high_kw), *grid_kw])
    sag = curve.quadratic * ((high_kw - low_kw) / (TANGENTS - 1) / 2) ** 2
    return Piecewise(kw, curve.at(kw) - sag)


def _costs(horizon: Horizon, name: str, offers: list[Offer], held_kw: Vector) -> Iterator[tuple[int, Piecewise]]:
    battery, zero, hours = horizon.site.batteries[name], np.zeros(horizon.size), horizon.hours
    more_kw = np.array([zero, *(kw + zero for _, _, more in offers for kw, _ in more)])
    prices = np.array([zero, *(price + zero for _, _, more in offers for _, price in more)])
    cheapest_first = prices.argsort(axis=0)
    more_kw, prices = np.take_along_axis(more_kw, cheapest_first, 0), np.take_along_axis(prices, cheapest_first, 0)
    spare_kw = sum((kw for kw, _, _ in offers), zero) + np.vstack((zero, more_kw.cumsum(axis=0)))  # into the battery
    charge_max_kw, discharge_max_kw = horizon.power_limits_kw(name)
    low_kw = np.maximum(spare_kw[0], held_kw - discharge_max_kw)
    high_kw = np.minimum(spare_kw[-1], charge_max_kw - held_kw)
    corners_kw = np.clip(np.sort(np.vstack((spare_kw, zero)), axis=0), low_kw, high_kw)
    used_kw = np.clip(corners_kw[:, None] - spare_kw[:-1], 0, more_kw)
    cost_per_h = sum((cost for _, cost, _ in offers), zero) + (used_kw * prices).sum(axis=1)
    cost = hours * (cost_per_h + delivery_cost_per_kwh(battery) * np.maximum(-corners_kw, 0))
    kept = np.where(corners_kw > 0, battery.charge_efficiency_percent / 100, 100 / battery.discharge_efficiency_percent)
    moves_kwh, costs = (hours * corners_kw * kept).T.tolist(), cost.T.tolist()
    for step in np.flatnonzero(low_kw <= high_kw + SLIVER_KW).tolist():
        yield step, _convex(moves_kwh[step], costs[step])


def _convex(x: list[float], y: list[float]) -> Piecewise:
    """The lower convex hull of points in order of x."""
    hull = [(x[0], y[0])]
    for point in zip(x, y, strict=True):
        if point[0] - hull[-1][0] > 1e-7:
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) > _slope(hull[-1], point) - SAME_SLOPE / 1000:
                hull.pop()
            hull.append(point)
    return Piecewise(*np.array(hull).T)


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
