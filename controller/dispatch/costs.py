"""The true cost curves. Dispatch, plans and studies all count money with these."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from controller.site.assets import Battery, Generator, Unit
from controller.site.costs import Cost, Points
from controller.site.schema import Site

Vector = NDArray[np.float64]
Power = TypeVar("Power", float, Vector)
Span = tuple[float, float]
CHORDS = 32  # that stand in for a concave parabola


@dataclass(frozen=True)
class Curve:
    """An amount an hour while running: a convex parabola, plus straight lines between `points` of (kW, amount)."""

    fixed: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    points: Points = ()

    def at(self, kw: Power) -> Power:
        amount = self.fixed + (self.linear + self.quadratic * kw) * kw
        return amount + interpolate(self.points, kw) if self.points else amount

    def corners_kw(self, low_kw: float, high_kw: float) -> list[float]:
        """The ends of a range, and the table's points inside it."""
        return sorted({low_kw, high_kw, *(kw for kw, _ in self.points if low_kw < kw < high_kw)})


def interpolate(points: Points, kw: Power) -> Power:
    """Straight lines between the points, and the end segments carried on beyond them."""
    x, y = np.array(points).T
    right = np.clip(np.searchsorted(x, kw), 1, len(x) - 1)
    value = y[right - 1] + (y[right] - y[right - 1]) * (kw - x[right - 1]) / (x[right] - x[right - 1])
    return value if isinstance(kw, np.ndarray) else float(value)  # type: ignore[no-any-return]


@lru_cache(maxsize=16)
def cost_curves(site: Site) -> Mapping[str, Curve]:
    """All that is avoidable, for each generator (by kW, its heat included) and boiler (by kW of heat)."""
    curves = {name: _generator_curve(site, generator) for name, generator in site.generators.items()}
    return curves | {name: _curve(boiler.cost, boiler.max_kw) for name, boiler in site.boilers.items()}


def fuel_per_h(cost: Cost, kw: Power) -> Power:
    """Fuel used by a running unit, in the fuel's own unit. 0 where the cost names no fuel."""
    return interpolate(cost.fuel.points, kw) if cost.fuel else 0.0 * kw


def delivery_cost_per_kwh(unit: Unit) -> float:
    """Maintenance and a battery's wear, less subsidy. A generator's curve already holds it."""
    wear = unit.wear_cost_per_kwh if isinstance(unit, Battery) else 0.0
    return unit.maintenance_cost_per_kwh + wear - unit.subsidy_per_kwh


def emission_cost_per_kwh(site: Site, generator: Generator) -> float:
    """A generator's curve already holds it."""
    prices = site.emission_prices_per_kg
    return sum(kg * prices.get(pollutant, 0.0) for pollutant, kg in generator.emissions_kg_per_kwh.items())


def allowed_spans(low_kw: float, high_kw: float, forbidden_kw: Iterable[Span]) -> list[Span]:
    """What is left of a range outside the forbidden bands. A band's edges are allowed."""
    spans = []
    for start, end in sorted((min(band), max(band)) for band in forbidden_kw):
        if start < end and start < high_kw and end > low_kw:
            if start >= low_kw:
                spans.append((low_kw, start))
            low_kw = end
    return [*spans, (low_kw, high_kw)] if low_kw <= high_kw else spans


def _generator_curve(site: Site, generator: Generator) -> Curve:
    linear, quadratic = delivery_cost_per_kwh(generator) + emission_cost_per_kwh(site, generator), 0.0
    if heat := generator.heat:
        linear += heat.cost.linear / heat.power_to_heat
        quadratic = heat.cost.quadratic / heat.power_to_heat**2 + heat.cost.cross / heat.power_to_heat
    return _curve(generator.cost, generator.max_kw, linear, quadratic)


def _curve(cost: Cost, max_kw: float, linear: float = 0.0, quadratic: float = 0.0) -> Curve:
    fixed, linear, quadratic = cost.fixed, cost.linear + linear, cost.quadratic + quadratic
    tables = [cost.curve] if cost.curve else []
    if cost.fuel:
        tables.append(tuple((kw, use * cost.fuel.price) for kw, use in cost.fuel.points))
    if quadratic < 0:  # a negative cross term can do this, and the solvers take only convex parabolas
        tables.append(tuple((kw, quadratic * kw**2) for kw in np.linspace(0, max_kw, CHORDS + 1).tolist()))
        quadratic = 0.0
    if not tables:
        return Curve(fixed, linear, quadratic)
    if all(len(table) == 2 for table in tables):
        at_0, at_1 = (sum(interpolate(table, kw) for table in tables) for kw in (0.0, 1.0))
        return Curve(fixed + at_0, linear + at_1 - at_0, quadratic)
    corners = np.unique([kw for table in tables for kw, _ in table])
    amounts = np.sum([interpolate(table, corners) for table in tables], axis=0)
    return Curve(fixed, linear, quadratic, tuple(zip(corners.tolist(), amounts.tolist(), strict=True)))
