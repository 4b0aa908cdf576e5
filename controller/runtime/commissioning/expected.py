"""The range in which a correctly mapped point must lie, from the site's ratings."""

from typing import NamedTuple

from controller.site.assets import Area, Battery, Boiler, Generator, Grid, HeatLoad, HeatStore, Load, Renewable, Wired
from controller.site.schema import Site

OVERLOAD = 1.25  # of a rating
SURGE = 2.0  # of a contract or an expected peak, which no hardware enforces
STANDBY = 0.05  # the share of its rating that an idle machine may draw
BMS_HEADROOM = 10.0  # a pack's limits may be far above those of its inverter
FREQUENCY_BAND = 0.1
VOLTAGE_V = (10.0, 70_000.0)


class Range(NamedTuple):
    low: float
    high: float
    or_zero: bool = False  # as on a dead bus

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high or (self.or_zero and value == 0)


def expected_range(site: Site, asset: str, point: str) -> Range | None:
    """None for a reference, which may hold anything before the controller has set it."""
    wired = site.wired[asset]
    power = _power_range(site, wired)
    size_kw = max(-power.low, power.high)
    band_hz = FREQUENCY_BAND * site.frequency_hz
    flow = power
    if point == "flow_kw" and isinstance(wired, Generator | Battery):
        area = site.area_of(wired)
        flow = _power_range(site, site.grid if area == site.root and site.grid else site.areas[area])
    return {
        "power_kw": power,
        "flow_kw": flow,
        "available_kw": power,
        "heat_kw": None if isinstance(wired, Generator) else power,
        "reactive_kvar": Range(-size_kw, size_kw),
        "charge_limit_kw": Range(0, BMS_HEADROOM * size_kw),
        "discharge_limit_kw": Range(0, BMS_HEADROOM * size_kw),
        "soc_percent": Range(0, 100.5),
        "frequency_hz": Range(site.frequency_hz - band_hz, site.frequency_hz + band_hz, or_zero=True),
        "voltage_v": Range(*VOLTAGE_V, or_zero=True),
    }.get(point)


def _power_range(site: Site, wired: Wired) -> Range:
    match wired:
        case Generator() | Renewable() | Boiler():
            return Range(-STANDBY * wired.max_kw, OVERLOAD * wired.max_kw)
        case Battery() | HeatStore():
            standby_kw = STANDBY * max(wired.charge_max_kw, wired.discharge_max_kw)
            return Range(-OVERLOAD * wired.charge_max_kw - standby_kw, OVERLOAD * wired.discharge_max_kw + standby_kw)
        case Grid():
            # Before the controller is live nothing holds export to its limit, so only the plant's size bounds it.
            return Range(-OVERLOAD * generation_kw(site) - STANDBY * wired.import_max_kw, SURGE * capacity_kw(site))
        case Load(peak_kw=float(peak_kw)) | HeatLoad(peak_kw=float(peak_kw)):
            return Range(-0.01 * peak_kw, SURGE * peak_kw)
        case HeatLoad():
            return Range(0, float("inf"))
        case Area(tie_max_kw=float(limit_kw)) if limit_kw:
            return Range(-SURGE * limit_kw, SURGE * limit_kw)
    most_kw = SURGE * capacity_kw(site)
    return Range(-0.001 * most_kw if isinstance(wired, Load) else -most_kw, most_kw)


def generation_kw(site: Site) -> float:
    return (
        sum(unit.max_kw for unit in site.generators.values())
        + sum(unit.max_kw for unit in site.renewables.values())
        + sum(unit.discharge_max_kw for unit in site.batteries.values())
    )


def capacity_kw(site: Site) -> float:
    return generation_kw(site) + (site.grid.import_max_kw if site.grid else 0)
