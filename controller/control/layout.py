"""Look-ups that the step needs every cycle, made once for each site."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from math import inf

from controller.dispatch.droop import DEFAULT_DEVIATION_HZ
from controller.site.assets import Asset, Battery, Generator
from controller.site.schema import PCC, Site, tie_name

Span = tuple[float, float]


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def rated_span_kw(unit: Generator | Battery) -> Span:
    return (unit.min_kw, unit.max_kw) if isinstance(unit, Generator) else (-unit.charge_max_kw, unit.discharge_max_kw)


def _resting_gain_kw_per_hz(site: Site, unit: Generator | Battery) -> float:
    """What the rule of margins gives a unit in the middle of its range."""
    low_kw, high_kw = rated_span_kw(unit)
    gain = (high_kw - low_kw) / 2 / (site.reserve.max_frequency_deviation_hz or DEFAULT_DEVIATION_HZ)
    highest = inf if unit.droop_max_kw_per_hz is None else unit.droop_max_kw_per_hz
    return clip(gain, unit.droop_min_kw_per_hz or 0.0, highest)


class Layout:
    def __init__(self, site: Site) -> None:
        self.span_kw = {name: rated_span_kw(unit) for name, unit in site.units.items()}
        self.span_kw |= {name: (0.0, unit.max_kw) for name, unit in site.renewables.items()}
        self.span_kw |= {name: (unit.min_kw, unit.max_kw) for name, unit in site.boilers.items()}
        self.rating_kw = {name: max(high, -low) for name, (low, high) in self.span_kw.items()}

        placed: dict[str, Asset] = {**site.units, **site.renewables, **site.loads}
        self.area = {name: site.area_of(asset) for name, asset in placed.items()}
        self.units_in = self._by_area(site, site.units)
        self.sources_in = self._by_area(site, [*site.units, *site.renewables])
        self.loads_in = self._by_area(site, site.loads)
        self.ffc = frozenset(site.ffc_units.values())
        self.grid_forming = [name for name, unit in site.units.items() if unit.grid_forming]
        self.installed_kw_per_hz = {name: unit.droop_kw_per_hz for name, unit in site.units.items()}
        adjustable = site.units if site.reserve.islanding == "adjustable_droop" else {}
        self.resting_kw_per_hz = {name: _resting_gain_kw_per_hz(site, unit) for name, unit in adjustable.items()}
        self.children = site.children
        self.leaves_first = site.areas_from_root[::-1]
        self.meter = {area: PCC if area == site.root else tie_name(area) for area in site.areas}
        self.installed_below_kw_per_hz = self.sums_below(self.installed_kw_per_hz)

        self.flow_span_kw: dict[str, Span] = {
            name: (-area.tie_max_kw, area.tie_max_kw)
            for name, area in site.areas.items()
            if area.tie_max_kw is not None
        }
        if site.grid:
            self.flow_span_kw[site.root] = (-site.grid.export_max_kw, site.grid.import_max_kw)

        sources_kw = sum(self.rating_kw[name] for name in (*site.units, *site.renewables))
        grid_kw = max(site.grid.import_max_kw, site.grid.export_max_kw) if site.grid else 0.0
        self.capacity_kw = sum(self.rating_kw[name] for name in site.units) or sources_kw or grid_kw
        self.largest_flow_kw = sources_kw + grid_kw + sum(load.peak_kw or 0.0 for load in site.loads.values())

        devices = {name: wired.device for name, wired in site.wired.items() if wired.device}
        self.readable = {name: frozenset().union(*(box.readable for box in boxes)) for name, boxes in devices.items()}
        self.writable = {name: frozenset().union(*(box.writable for box in boxes)) for name, boxes in devices.items()}

    def sums_below(self, by_unit: Mapping[str, float]) -> dict[str, float]:
        """For each area, the sum over the units at and below it."""
        sums: dict[str, float] = {}
        for area in self.leaves_first:
            own = sum(by_unit.get(name, 0.0) for name in self.units_in[area])
            sums[area] = own + sum(sums[child] for child in self.children[area])
        return sums

    def _by_area(self, site: Site, names: Iterable[str]) -> Mapping[str, list[str]]:
        grouped: dict[str, list[str]] = {area: [] for area in site.areas}
        for name in names:
            grouped[self.area[name]].append(name)
        return grouped


@lru_cache(maxsize=16)
def layout_of(site: Site) -> Layout:
    return Layout(site)
