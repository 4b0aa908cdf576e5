"""How large a site's simulated loads are: as stated, or as its capacity suggests, and never more than it can carry."""

from collections.abc import Mapping
from math import acos, inf, tan
from typing import NamedTuple

from controller.site.schema import Site
from sim_devices.capacity import Range, imbalance_kw, largest
from sim_devices.spec import AreaSpec

NIGHT_SHARE = 0.4
MARGIN = 0.03  # beyond the site's own variation reserve
NETWORK_SPARE = 1.05


class LoadSize(NamedTuple):
    area: str
    low_kw: float
    high_kw: float


def area_specs(site: Site) -> tuple[AreaSpec, ...]:
    areas = ((name, site.areas[name]) for name in site.areas_from_root)
    return tuple(
        AreaSpec(name, area.parent, inf if area.tie_max_kw is None or area.parent is None else area.tie_max_kw)
        for name, area in areas
    )


def load_sizes(site: Site, battery_hours: float = 12.0) -> dict[str, LoadSize]:
    """Night and peak load by name. A battery counts for the power that it could give for `battery_hours`."""
    supply = _supply_kw(site, battery_hours)
    sizes = _within_network(site, _first_guess(site, supply))
    areas, spare = area_specs(site), 1 + MARGIN + site.reserve.load_percent / 100
    grid = (-site.grid.export_max_kw, site.grid.import_max_kw) if site.grid else (0.0, 0.0)
    must_island = site.reserve.islanding != "none" and bool(site.units)

    def carries(scale: float, critical_only: bool, import_kw: float) -> bool:
        load_kw = dict.fromkeys(site.areas, 0.0)
        for name, size in sizes.items():
            if not (critical_only and name in site.loads and site.loads[name].shed):
                load_kw[size.area] += scale * spare * size.high_kw
        need = {area: (kw - supply[area][1], inf) for area, kw in load_kw.items()}
        return imbalance_kw(areas, need, (-inf, import_kw)) == 0

    scale = largest(lambda s: carries(s, False, grid[1]) and (not must_island or carries(s, True, 0.0)), 0.0, 1.0)
    scale = scale or 1.0  # a site that can carry nothing is shown as it is

    def night_kw(size: LoadSize, dip: float) -> float:
        return scale * (size.high_kw - dip * (size.high_kw - size.low_kw))

    def absorbs_minimum(dip: float) -> bool:
        need = {area: (-inf, -low_kw) for area, (low_kw, _) in supply.items()}
        for size in sizes.values():
            need[size.area] = -inf, need[size.area][1] + night_kw(size, dip) / spare
        return imbalance_kw(areas, need, (0.0 if must_island else grid[0], inf)) == 0

    dip = largest(absorbs_minimum, 0.0, 1.0)
    return {name: LoadSize(size.area, night_kw(size, dip), scale * size.high_kw) for name, size in sizes.items()}


def heat_peaks_kw(site: Site) -> dict[str, float]:
    supply_kw = sum(boiler.max_kw for boiler in site.boilers.values())
    supply_kw += sum(0.3 * unit.max_kw / unit.heat.power_to_heat for unit in site.generators.values() if unit.heat)
    return {name: load.peak_kw or 0.7 * supply_kw / len(site.heat_loads) for name, load in site.heat_loads.items()}


def _supply_kw(site: Site, battery_hours: float) -> dict[str, Range]:
    """By area: what must always run, and what can be relied on."""
    low, high = dict.fromkeys(site.areas, 0.0), dict.fromkeys(site.areas, 0.0)
    for generator in site.generators.values():
        low[site.area_of(generator)] += 0.0 if generator.commitment else generator.min_kw
        high[site.area_of(generator)] += generator.max_kw
    for battery in site.batteries.values():
        usable_kwh = battery.capacity_kwh * (battery.ceiling_percent - battery.floor_percent) / 100
        high[site.area_of(battery)] += min(battery.discharge_max_kw, usable_kwh / battery_hours)
    return {area: (low[area], high[area]) for area in site.areas}


def _within_network(site: Site, sizes: dict[str, LoadSize]) -> dict[str, LoadSize]:
    """Shrink the guessed loads until the feeder carries them. A stated peak is left to show what it does."""
    guessed = [name for name in sizes if name in site.loads and not site.loads[name].peak_kw]
    if not (site.network and site.grid and guessed):
        return sizes
    from controller.studies.plant_feeder import build_feeder

    feeder, supply_kw = build_feeder(site), sum(unit.max_kw for unit in site.generators.values())

    def scaled(share: float) -> dict[str, LoadSize]:
        return sizes | {n: LoadSize(sizes[n].area, share * sizes[n].low_kw, share * sizes[n].high_kw) for n in guessed}

    def carries(share: float) -> bool:
        load_kw = {name: NETWORK_SPARE * size.high_kw for name, size in scaled(share).items() if name in site.loads}
        loading = min(1.0, sum(load_kw.values()) / supply_kw) if supply_kw else 0.0
        kva = {name: -kw * complex(1, tan(acos(site.loads[name].power_factor))) for name, kw in load_kw.items()}
        return not feeder(
            kva | {name: loading * unit.max_kw for name, unit in site.generators.items()}, None
        ).violations

    return scaled(largest(carries, 0.0, 1.0) or 1.0)


def _first_guess(site: Site, supply: Mapping[str, Range]) -> dict[str, LoadSize]:
    profiled = {name: load for name, load in site.loads.items() if not load.flexible}
    site_kw = sum(high_kw for _, high_kw in supply.values()) + (site.grid.import_max_kw if site.grid else 0.0)
    sizes = {}
    for area in area_specs(site):
        own = {name: load.peak_kw for name, load in profiled.items() if site.area_of(load) == area.name}
        low_kw, high_kw = supply[area.name]
        if not profiled or (not own and low_kw > area.tie_max_kw):
            own = {f"unmetered:{area.name}": None}
        high_kw = high_kw or min(area.tie_max_kw, site_kw / len(site.areas))
        stated_kw, unsized = sum(kw or 0.0 for kw in own.values()), sum(kw is None for kw in own.values())
        night_kw, peak_kw = (low_kw + share * (high_kw - low_kw) for share in (0.3, 0.75))
        left = max(0.1, 1 - stated_kw / peak_kw) / unsized if unsized and peak_kw else 0.0
        for name, kw in own.items():
            low_and_high = (NIGHT_SHARE * kw, kw) if kw else (left * night_kw, left * peak_kw)
            sizes[name] = LoadSize(area.name, *low_and_high)
    return sizes
