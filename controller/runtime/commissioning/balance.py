"""Kirchhoff's law as a test of the meters.

A zone is an area with a measured inflow, and those below it that have none. What enters it, less what is measured
leaving, is its unmetered load: never negative, and no more than its unmetered loads can draw. The readings are not
simultaneous and lines have losses, so a share of the power in play is tolerated.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.runtime.commissioning.expected import SURGE, capacity_kw
from controller.site.schema import PCC, Site, tie_name

Key = tuple[str, str]  # asset, point
Values = Mapping[Key, float]
TOLERANCE = 0.05  # of the power that passes through the zone
FLOOR = 0.002  # of the site's capacity


@dataclass(frozen=True)
class Zone:
    area: str
    terms: Mapping[Key, int]  # +1 for what enters, -1 for what leaves
    unmetered_max_kw: float
    floor_kw: float

    def left_over_kw(self, values: Values) -> float:
        return sum(sign * values[key] for key, sign in self.terms.items())

    def balances(self, values: Values, leniency: float = 1) -> bool:
        slack_kw = leniency * (self.floor_kw + TOLERANCE * sum(abs(values[key]) for key in self.terms) / 2)
        return -slack_kw <= self.left_over_kw(values) <= self.unmetered_max_kw + slack_kw


def zones(site: Site, values: Values) -> list[Zone]:
    """Those that can be tested: every source in them is measured."""
    inflows = {area: key for area in site.areas if (key := _inflow(site, area, values))}
    head = {site.root: site.root}
    for area in site.areas_from_root:
        head |= {child: child if child in inflows else head[area] for child in site.children[area]}
    found = []
    for top in dict.fromkeys(head.values()):
        members = {area for area in site.areas if head[area] == top}
        sources = [
            (name, "power_kw")
            for name, asset in {**site.units, **site.renewables}.items()
            if site.area_of(asset) in members
        ]
        if any(key not in values for key in sources) or (top not in inflows and site.grid):
            continue
        loads = {(name, "power_kw"): load for name, load in site.loads.items() if site.area_of(load) in members}
        terms = dict.fromkeys([inflows[top]] if top in inflows else [], 1) | dict.fromkeys(sources, 1)
        terms |= {inflows[child]: -1 for area in members for child in site.children[area] if child in inflows}
        terms |= {key: -1 for key in loads if key in values}
        peaks_kw = [SURGE * (load.peak_kw or math.inf) for key, load in loads.items() if key not in values]
        found.append(Zone(top, terms, sum(peaks_kw) if loads else math.inf, FLOOR * capacity_kw(site)))
    return found


def _inflow(site: Site, area: str, values: Values) -> Key | None:
    if area == site.root and not site.grid:
        return None
    meter = PCC if area == site.root else tie_name(area)
    keys = [(meter, "power_kw"), (meter, "flow_kw"), (site.ffc_units.get(area, ""), "flow_kw")]
    return next((key for key in keys if key in values), None)
