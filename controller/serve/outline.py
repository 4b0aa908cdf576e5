"""What does not change while a site is loaded: all that the one-line diagram is drawn from, and no address."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from controller.site.schema import Site


@dataclass(frozen=True)
class AreaOutline:
    name: str
    parent: str | None
    tie_max_kw: float | None


@dataclass(frozen=True)
class AssetOutline:
    name: str
    kind: str  # generator, battery, pv, wind, other, load, boiler, heat_load or heat_store
    area: str | None  # heat has none
    min_kw: float
    max_kw: float | None
    control: str | None = None  # upc or ffc, on the units that take orders
    critical: bool = False


@dataclass(frozen=True)
class GridOutline:
    import_max_kw: float
    export_max_kw: float


@dataclass(frozen=True)
class Outline:
    name: str
    description: str
    timezone: str
    frequency_hz: float
    islanding: str
    grid: GridOutline | None
    areas: tuple[AreaOutline, ...]  # each after its parent
    assets: tuple[AssetOutline, ...]
    demo: Mapping[str, Sequence[str]] | None  # in the demo: what can be made to happen, and to what


def outline_of(site: Site, demo: Mapping[str, Sequence[str]] | None) -> Outline:
    return Outline(
        site.name,
        site.description,
        site.timezone,
        site.frequency_hz,
        site.reserve.islanding,
        GridOutline(site.grid.import_max_kw, site.grid.export_max_kw) if site.grid else None,
        tuple(AreaOutline(name, site.areas[name].parent, site.areas[name].tie_max_kw) for name in site.areas_from_root),
        tuple(_assets(site)),
        demo,
    )


def _assets(site: Site) -> Iterator[AssetOutline]:
    for name, unit in site.generators.items():
        yield AssetOutline(name, "generator", site.area_of(unit), unit.min_kw, unit.max_kw, unit.control)
    for name, battery in site.batteries.items():
        span_kw = -battery.charge_max_kw, battery.discharge_max_kw
        yield AssetOutline(name, "battery", site.area_of(battery), *span_kw, battery.control)
    for name, renewable in site.renewables.items():
        yield AssetOutline(name, renewable.kind, site.area_of(renewable), 0, renewable.max_kw)
    for name, load in site.loads.items():
        critical = load.shed is None and load.flexible is None
        yield AssetOutline(name, "load", site.area_of(load), 0, load.peak_kw, critical=critical)
    for name, boiler in site.boilers.items():
        yield AssetOutline(name, "boiler", None, boiler.min_kw, boiler.max_kw)
    for name, store in site.heat_stores.items():
        yield AssetOutline(name, "heat_store", None, -store.charge_max_kw, store.discharge_max_kw)
    for name, heat_load in site.heat_loads.items():
        yield AssetOutline(name, "heat_load", None, 0, heat_load.peak_kw)
