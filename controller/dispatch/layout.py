"""What dispatch derives from a site alone, worked out once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import NamedTuple

from controller.dispatch.costs import Curve, Span, allowed_spans, cost_curves, interpolate
from controller.dispatch.program import Column, convex_pieces
from controller.site.assets import Dispatchable, Wired
from controller.site.costs import Cost
from controller.site.schema import PCC, Site, tie_name

BOUNDLESS_KW = 1e7  # a tie limit this large, and far beyond the plant, stands for none: it would only ruin the scaling


class Source(NamedTuple):
    """A running generator or battery. Droop can take it from `floor_kw` to `ceiling_kw`; its reference is `column`."""

    name: str
    area: int
    floor_kw: float
    ceiling_kw: float
    gain_kw_per_hz: float
    adjustable: bool
    holds_flow: bool
    column: Column


@dataclass(frozen=True)
class Layout:
    """Areas are numbered from the root, each after its parent."""

    areas: Sequence[str]
    ties: Sequence[str]  # the name of the meter on the way into each area
    parent: Sequence[int]
    tie_max_kw: Sequence[float]
    area_of: Mapping[str, int]  # by asset
    curves: Mapping[str, Curve]
    sources: Mapping[str, Source]  # generators as they are with no word from the state; batteries at their ratings
    installed_flow_gains: Mapping[str, float]  # of FFC units that cannot be given the gain they need
    curtailable: Sequence[str]
    sheddable: Sequence[str]  # flexible loads too
    critical: Sequence[str]
    fuelled: Mapping[str, Cost]
    chp: Sequence[str]
    running_costs_per_kwh: Sequence[float]  # each generator's mean incremental cost, cheapest first
    capacity_kw: float  # of all sources and renewables, whichever way they run
    typical_cost_per_kwh: float
    cheapest_shed_per_kwh: float

    def below(self, by_area: Sequence[float]) -> list[float]:
        """For each area, the sum over itself and all areas below it."""
        totals = list(by_area)
        for area in range(len(totals) - 1, 0, -1):
            totals[self.parent[area]] += totals[area]
        return totals


@lru_cache(maxsize=16)
def layout_of(site: Site) -> Layout:
    areas = site.areas_from_root
    number = {name: index for index, name in enumerate(areas)}
    assets = {**site.units, **site.renewables, **site.loads}
    area_of = {name: number[site.area_of(asset)] for name, asset in assets.items()}
    curves = cost_curves(site)
    running_costs = sorted(
        (curves[name].at(unit.max_kw) - curves[name].at(0.0)) / unit.max_kw for name, unit in site.generators.items()
    )
    limits_kw = [site.areas[name].tie_max_kw for name in areas]
    sources = {name: _source(site, name, area_of[name]) for name in site.units}
    capacity_kw = sum(max(source.ceiling_kw, -source.floor_kw) for source in sources.values())
    capacity_kw += sum(renewable.max_kw for renewable in site.renewables.values())
    return Layout(
        areas=areas,
        ties=[PCC, *map(tie_name, areas[1:])],
        parent=[number.get(site.areas[name].parent or "", -1) for name in areas],
        tie_max_kw=[inf if kw is None or kw >= max(BOUNDLESS_KW, 100 * capacity_kw) else kw for kw in limits_kw],
        area_of=area_of,
        curves=curves,
        sources=sources,
        capacity_kw=capacity_kw,
        installed_flow_gains=_installed_flow_gains(site),
        curtailable=[name for name, renewable in site.renewables.items() if renewable.curtailable],
        sheddable=[name for name, load in site.loads.items() if load.shed or load.flexible],
        critical=[name for name, load in site.loads.items() if not (load.shed or load.flexible)],
        fuelled={
            name: unit.cost
            for units in (site.generators, site.boilers)
            for name, unit in units.items()
            if unit.cost.fuel
        },
        chp=[name for name, unit in site.generators.items() if unit.heat],
        running_costs_per_kwh=running_costs,
        typical_cost_per_kwh=abs(running_costs[len(running_costs) // 2]) if running_costs else 0.0,
        cheapest_shed_per_kwh=min((load.shed.cost_per_kwh for load in site.loads.values() if load.shed), default=inf),
    )


def curve_column(name: str, curve: Curve, span: Span, forbidden_kw: Sequence[Span] = ()) -> Column:
    """A span that lies wholly inside a forbidden band belongs to a unit that is ramping through it."""
    spans = allowed_spans(*span, forbidden_kw) or [span]
    column = Column(name, spans[0][0], spans[-1][1], curve.linear, curve.quadratic)
    if len(spans) == 1 and not curve.points:
        return column
    table = curve.points or ((0.0, 0.0), (1.0, 0.0))
    return column._replace(pieces=convex_pieces(spans, curve.corners_kw(*span), lambda kw: interpolate(table, kw)))


def _source(site: Site, name: str, area: int) -> Source:
    if generator := site.generators.get(name):
        span = (generator.min_kw, generator.max_kw)
        column = curve_column(name, cost_curves(site)[name], span, generator.forbidden_kw)
    else:
        span = (-site.batteries[name].charge_max_kw, site.batteries[name].discharge_max_kw)
        column = Column(name, *span)
    unit = site.units[name]
    adjustable = site.reserve.islanding == "adjustable_droop" and (not unit.device or _takes(unit, "droop_kw_per_hz"))
    return Source(name, area, *span, unit.droop_kw_per_hz, adjustable, unit.control == "ffc", column)


def _takes(asset: Wired, point: str) -> bool:
    return any(point in device.writable for device in asset.device)


def _installed_flow_gains(site: Site) -> dict[str, float]:
    below = dict.fromkeys(site.areas, 0.0)
    for unit in site.units.values():
        below[site.area_of(unit)] += unit.droop_kw_per_hz
    for area in reversed(site.areas_from_root):
        below[area] += sum(below[child] for child in site.children[area])
    units = {name: (site.units[name], below[area]) for area, name in site.ffc_units.items()}
    return {
        name: default if unit.flow_droop_kw_per_hz is None else unit.flow_droop_kw_per_hz
        for name, (unit, default) in units.items()
        if _flow_gain_is_fixed(site, unit)
    }


def _flow_gain_is_fixed(site: Site, unit: Dispatchable) -> bool:
    """A flow loop that the daemon closes always has the gain that it needs."""
    if unit.device:
        return _takes(unit, "flow_ref_kw") and not _takes(unit, "flow_droop_kw_per_hz")
    return unit.flow_droop_kw_per_hz is not None and site.reserve.islanding != "adjustable_droop"
