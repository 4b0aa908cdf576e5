"""From a site's `device` blocks to the drivers."""

from collections.abc import Callable, Mapping
from typing import Any

from controller.site.schema import PCC, Site, tie_name
from drivers.fleet import Fleet
from drivers.readings import Role


def fleet_settings(site: Site) -> dict[str, Any]:
    """All that the drivers learn from a site. While it stays equal, a reload keeps their connections."""
    roles: dict[str, Role] = dict.fromkeys(site.wired, "meter")
    ratings_kw = {name: load.peak_kw for name, load in site.loads.items() if load.peak_kw}
    roles |= dict.fromkeys(site.loads, "load")
    for name, generator in (site.generators | site.boilers).items():
        roles[name], ratings_kw[name] = "generator", generator.max_kw
    for name, store in (site.batteries | site.heat_stores).items():
        roles[name], ratings_kw[name] = "battery", max(store.charge_max_kw, store.discharge_max_kw)
    for name, renewable in site.renewables.items():
        roles[name], ratings_kw[name] = "renewable", renewable.max_kw
    ratings_kw |= {tie_name(name): area.tie_max_kw for name, area in site.areas.items() if area.tie_max_kw}
    if site.grid and (pcc_kw := max(site.grid.import_max_kw, site.grid.export_max_kw)):
        ratings_kw[PCC] = pcc_kw
    forms_grid = any(unit.grid_forming for unit in site.units.values())
    return {
        "devices": {name: wired.device for name, wired in site.wired.items() if wired.device},
        "ratings_kw": ratings_kw,
        "roles": roles,
        "may_island": site.grid is None or site.reserve.islanding != "none" or forms_grid,
    }


def fleet_for(site: Site, clock: Callable[[], float], flash_writes: Mapping[str, Any]) -> Fleet:
    return Fleet(**fleet_settings(site), clock=clock, flash_writes=flash_writes)
