"""A whole site, and the look-ups that every layer needs."""

from collections.abc import Mapping
from difflib import get_close_matches
from functools import cached_property
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from controller.site.assets import (
    Area,
    Asset,
    Battery,
    Boiler,
    Generator,
    Grid,
    HeatLoad,
    HeatStore,
    Load,
    Renewable,
    Wired,
)
from controller.site.control import Control, Reserve
from controller.site.history import History
from controller.site.network import Network
from controller.site.planning import Planning, Weather
from controller.site.section import NonNegative, Positive, Section
from controller.site.series import SeriesFormat
from controller.site.serve import Serve
from controller.site.simulation import Simulation

FORMAT = 1
PCC = "pcc"
ASSET_SECTIONS = ("generators", "batteries", "renewables", "loads", "boilers", "heat_loads", "heat_stores")


def tie_name(area: str) -> str:
    """The name under which an area's own meter is read."""
    return f"tie:{area}"


class Site(Section):
    """Immutable, and equal only to itself, so that what is derived from a site can be cached under it."""

    format: Literal[1] = Field(description="The version of this file's format.")
    name: str = Field(description="Shown in logs, reports and the dashboard.")
    description: str = Field("", description="A line about the site, for people.")
    timezone: str = Field("UTC", description="The zone of tariffs, calendar months and times without an offset.")
    frequency_hz: Positive = Field(50, description="Nominal frequency.")
    control: Control = Control()
    areas: dict[str, Area] = Field({"site": Area()}, min_length=1, description="A tree, with the PCC at its root.")
    grid: Grid | None = Field(None, description="Absent on a stand-alone site.")
    reserve: Reserve = Reserve()
    generators: dict[str, Generator] = {}
    batteries: dict[str, Battery] = {}
    renewables: dict[str, Renewable] = {}
    loads: dict[str, Load] = {}
    boilers: dict[str, Boiler] = {}
    heat_loads: dict[str, HeatLoad] = {}
    heat_stores: dict[str, HeatStore] = {}
    network: Network | None = Field(
        None, description="With it, dispatch pays for losses and holds voltage and current."
    )
    emission_prices_per_kg: dict[str, NonNegative] = Field({}, description="By pollutant.")
    series: SeriesFormat = SeriesFormat()
    weather: Weather = Weather()
    planning: Planning = Planning()
    history: History = History()
    serve: Serve = Serve()
    simulation: Simulation = Simulation()

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            near = get_close_matches(name.upper() if len(name) < 4 else name.title(), available_timezones(), n=1)
            fix = f"did you mean '{near[0]}'?" if near else "use a name such as Europe/Oslo or UTC"
            raise ValueError(f"'{name}' is not a time zone; {fix}") from None
        return name

    def changed(self, **sections: object) -> "Site":
        """A copy with whole sections replaced. Unlike `model_copy`, it carries over no cached look-up."""
        values: dict[str, Any] = {key: getattr(self, key) for key in Site.model_fields} | sections
        return Site.model_construct(self.model_fields_set | sections.keys(), **values)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def root(self) -> str:
        return next(name for name, area in self.areas.items() if area.parent is None)

    @cached_property
    def children(self) -> Mapping[str, tuple[str, ...]]:
        below: dict[str | None, list[str]] = {}
        for name, area in self.areas.items():
            below.setdefault(area.parent, []).append(name)
        return {name: tuple(below.get(name, ())) for name in self.areas}

    @cached_property
    def areas_from_root(self) -> tuple[str, ...]:
        """Every area, each after its parent."""
        order = [self.root]
        for name in order:
            order.extend(self.children[name])
        return tuple(order)

    @cached_property
    def units(self) -> Mapping[str, Generator | Battery]:
        """Everything that takes a power or flow reference: generators, then batteries."""
        return {**self.generators, **self.batteries}

    @cached_property
    def ffc_units(self) -> Mapping[str, str]:
        """The unit that holds each area's flow, for the areas that have one."""
        return {self.area_of(unit): name for name, unit in self.units.items() if unit.control == "ffc"}

    @cached_property
    def wired(self) -> Mapping[str, Wired]:
        """Everything that can have a device, by the name under which it is read and written."""
        named: dict[str, Wired] = {PCC: self.grid} if self.grid else {}
        named |= {tie_name(name): area for name, area in self.areas.items() if area.parent is not None}
        for section in ASSET_SECTIONS:
            named |= getattr(self, section)
        return named

    @cached_property
    def links_intervals(self) -> bool:
        """Whether anything that is decided in one interval bears on later ones."""
        starts = any(generator.commitment for generator in self.generators.values())
        shifts = any(load.flexible for load in self.loads.values())
        peaks = bool(self.grid and self.grid.demand_charge_per_kw)
        return bool(self.batteries or self.heat_stores or starts or shifts or peaks)

    def area_of(self, asset: Asset) -> str:
        return asset.area or self.root
