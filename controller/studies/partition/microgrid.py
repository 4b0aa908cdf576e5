"""One microgrid as a site of its own, and what it truly costs."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from controller.dispatch.costs import cost_curves
from controller.dispatch.solve import dispatch
from controller.dispatch.state import State
from controller.planning.optimise import optimise
from controller.series.site import SiteSeries
from controller.site.assets import Wired
from controller.site.load import site_from
from controller.site.schema import ASSET_SECTIONS, Site

# Each microgrid is one area with a PCC of its own, and what is said of the old wires and the old daemon does not hold.
_WHOLE_SITE_KEYS = ("description", "areas", "network", "serve", "simulation", *ASSET_SECTIONS)
_WHOLE_GRID_KEYS = ("device", "schedule_kw")


class Priced(NamedTuple):
    cost: float
    violations: frozenset[str]  # the kinds of constraint that had to give way
    violation_kwh: float  # their size, roughly, for a search to steer by


def microgrid_data(site: Site, name: str, assets: Collection[str]) -> dict[str, Any]:
    """As a site file holds it, in shadow mode. Only its first FFC unit stays one."""
    data: dict[str, Any] = _dump(site, _WHOLE_SITE_KEYS) | {"name": name}
    data.get("control", {}).pop("write", None)
    if site.grid:
        data["grid"] = _dump(site.grid, _WHOLE_GRID_KEYS)
    has_ffc = False
    for section in ASSET_SECTIONS:
        for asset, wired in getattr(site, section).items():
            if asset in assets:
                data.setdefault(section, {})[asset] = block = _asset_data(wired)
                if block.get("control") == "ffc":
                    if has_ffc:
                        _make_upc(block, wired)
                    has_ffc = True
    return data


def price(site: Site, series: SiteSeries, assets: Collection[str]) -> Priced:
    """By the planner where one row bears on the next, and otherwise by the exact dispatch of each row."""
    own_site = site_from(microgrid_data(site, "microgrid", assets))
    groups = ("load_kw", "available_kw", "heat_kw")
    kept: dict[str, Any] = {
        key: {name: values for name, values in getattr(series, key).items() if name in assets} for key in groups
    }
    own = replace(series, schedule_kw=None, **kept)
    if own_site.links_intervals:
        plan = optimise(own_site, own)
        size = sum(each.amount * own.hours[list(each.steps)].sum() for each in plan.violations)
        return Priced(plan.cost, frozenset(each.constraint for each in plan.violations), size)
    results = [
        (dispatch(own_site, state), hours) for state, hours in zip(_states(own_site, own), own.hours, strict=True)
    ]
    return Priced(
        float(sum(result.cost_per_h * hours for result, hours in results)),
        frozenset(each.kind for result, _ in results for each in result.violations),
        float(sum(abs(each.amount) * hours for result, hours in results for each in result.violations)),
    )


def fits_the_market(site: Site, series: SiteSeries) -> bool:
    """Whether the quick model of `market.py` leaves nothing out."""
    reserve = site.reserve
    return not (
        site.links_intervals
        or reserve.load_percent
        or reserve.renewable_percent
        or reserve.largest_unit
        or reserve.islanding != "none"
        or any(curve.points for curve in cost_curves(site).values())
        or any(unit.forbidden_kw for unit in site.generators.values())
        or any(load.shed and not load.shed.partial for load in site.loads.values())
        or (series.sell_price > series.buy_price).any()
    )


def _states(site: Site, series: SiteSeries) -> Iterator[State]:
    for row, time_s in enumerate(series.time.tolist()):
        yield State(
            load_kw={name: float(values[row]) for name, values in series.load_kw.items()},
            available_kw={name: float(values[row]) for name, values in series.available_kw.items()},
            heat_kw={name: float(values[row]) for name, values in series.heat_kw.items()},
            buy_price=float(series.buy_price[row]),
            sell_price=float(series.sell_price[row]),
            time=datetime.fromtimestamp(time_s, site.zone),
        )


def _asset_data(wired: Wired) -> dict[str, Any]:
    data = _dump(wired, ("area", "bus"))
    for device in data.get("device", ()):
        if device.get("profile") != "sunspec":  # any other is already merged in, and may not lie beside the new file
            device.pop("profile", None)
            device.pop("omit", None)
    return data


def _make_upc(block: dict[str, Any], wired: Wired) -> None:
    del block["control"]
    block.pop("flow_droop_kw_per_hz", None)
    if not any("power_ref_kw" in device.writable for device in wired.device):
        block.pop("device", None)  # its map has no power reference, so it must be commissioned again


def _dump(model: Site | Wired, without: Collection[str]) -> dict[str, Any]:
    return model.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=set(without), warnings=False)
