"""A site in one state: which units run and how far they can go, each area's load, and who holds its swing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from controller.dispatch.costs import Span, delivery_cost_per_kwh
from controller.dispatch.layout import Layout, Source, curve_column, layout_of
from controller.dispatch.prices import Prices, default_stored_value_per_kwh, prices_now
from controller.dispatch.program import Column, convex_pieces
from controller.dispatch.state import State
from controller.site.assets import Battery
from controller.site.schema import Site

PLAN_PULL = 50  # in faint prices: enough to outweigh the rounding in a plan's value of stored energy


class Swing(NamedTuple):
    """The variation reserve, each way."""

    source_kw: Mapping[int, float]  # on FFC units and the master, by place among the sources
    tie_kw: Sequence[float]  # by area
    shared_kw: float  # what no single unit holds


@dataclass
class Interval:
    site: Site
    state: State
    layout: Layout
    prices: Prices
    islanded: bool
    hours: float
    master: str | None
    sources: Sequence[Source]
    holder: Sequence[int | None]  # by area: the source that holds the flow there or nearest above
    flow_holders: Mapping[int, int]  # the source that holds the flow of each area that has one
    available_kw: Mapping[str, float]
    demand_kw: Sequence[float]  # by area
    net_load_kw: Sequence[float]  # by area, before any shedding or curtailment
    swing: Swing

    @property
    def holds_islanding_reserve(self) -> bool:
        return not self.islanded and self.site.reserve.islanding != "none"


def interval_of(site: Site, state: State) -> Interval:
    layout = layout_of(site)
    islanded = state.islanded or site.grid is None
    prices = prices_now(site, layout, state)
    hours = (state.interval_s or site.control.dispatch_interval_s) / 3600
    off = state.unavailable.union(state.stopped_for_minutes)
    sources = (
        [source for name, source in layout.sources.items() if name not in off] if off else [*layout.sources.values()]
    )
    master = _master(site, state, sources) if islanded else None
    special = {*site.batteries, *state.pinned_kw, *state.bounds_kw, *state.droop_kw_per_hz}
    if special:
        adapt = _Adapter(site, state, layout, prices, hours, master)
        sources = [adapt(source) if source.name in special else source for source in sources]
    flow_holders = {source.area: place for place, source in enumerate(sources) if source.holds_flow}
    holder: list[int | None] = []
    for area, parent in enumerate(layout.parent):
        holder.append(flow_holders.get(area, holder[parent] if area else None))
    available_kw = {name: _available_kw(site, state, name) for name in site.renewables}
    demand_kw = _by_area(layout, state.load_kw, [state.unmetered_kw.get(area, 0.0) for area in layout.areas])
    supply_kw = _by_area(layout, available_kw, [0.0] * len(demand_kw))
    net_load_kw = [demand - supply for demand, supply in zip(demand_kw, supply_kw, strict=True)]
    own_kw = [
        (site.reserve.load_percent * max(demand, 0.0) + site.reserve.renewable_percent * max(supply, 0.0)) / 100
        for demand, supply in zip(demand_kw, supply_kw, strict=True)
    ]
    swing = _swing(layout, own_kw, flow_holders, sources, master)
    return Interval(
        *(site, state, layout, prices, islanded, hours, master, sources, holder, flow_holders),
        *(available_kw, demand_kw, net_load_kw, swing),
    )


def battery_span_kw(name: str, battery: Battery, state: State, hours: float, band_percent: Span) -> Span:
    """What its ratings and its BMS allow, and what it can keep up for `hours` without leaving a band of charge."""
    soc, kw_per_percent = state.soc_percent.get(name), battery.capacity_kwh / 100 / hours
    if soc is None:
        return 0.0, 0.0
    room_kw = max(band_percent[1] - soc, 0.0) * kw_per_percent * 100 / battery.charge_efficiency_percent
    held_kw = max(soc - band_percent[0], 0.0) * kw_per_percent * battery.discharge_efficiency_percent / 100
    return (
        -min(battery.charge_max_kw, max(state.charge_limit_kw.get(name, inf), 0.0), room_kw),
        min(battery.discharge_max_kw, max(state.discharge_limit_kw.get(name, inf), 0.0), held_kw),
    )


def narrowed(span: Span, name: str, state: State) -> Span:
    """A span within the state's bounds. A pin, or bounds that miss the span, say where the unit really is."""
    if name in state.pinned_kw:
        return state.pinned_kw[name], state.pinned_kw[name]
    return within(span, state.bounds_kw.get(name, span))


def within(span: Span, outer: Span) -> Span:
    return min(max(span[0], outer[0]), outer[1]), min(max(span[1], outer[0]), outer[1])


@dataclass
class _Adapter:
    """Fits a source to what the state says of it."""

    site: Site
    state: State
    layout: Layout
    prices: Prices
    hours: float
    master: str | None

    def __call__(self, source: Source) -> Source:
        name, state = source.name, self.state
        if battery := self.site.batteries.get(name):
            reach = battery_span_kw(
                name, battery, state, self.hours, (battery.soc_min_percent, battery.soc_max_percent)
            )
            column = self._battery_column(name, battery, reach)
        else:
            reach, column = (source.floor_kw, source.ceiling_kw), source.column
            if (span := narrowed(reach, name, state)) != reach:
                column = curve_column(name, self.layout.curves[name], span, self.site.generators[name].forbidden_kw)
        pinned = name in state.pinned_kw
        gain = state.droop_kw_per_hz.get(name, source.gain_kw_per_hz)
        adjustable = source.adjustable and not pinned and name not in state.droop_kw_per_hz
        floor_kw, ceiling_kw = min(reach[0], column.low), max(reach[1], column.high)
        return Source(
            name, source.area, floor_kw, ceiling_kw, gain, adjustable, source.holds_flow and not pinned, column
        )

    def _battery_column(self, name: str, battery: Battery, reach: Span) -> Column:
        state, prices = self.state, self.prices
        band = (battery.floor_percent, battery.ceiling_percent)
        usual = reach if name == self.master else battery_span_kw(name, battery, state, self.hours, band)
        span = narrowed(usual, name, state)
        if name not in state.pinned_kw:
            span = within(span, reach)  # no ramp outranks the BMS
        value = state.stored_value_per_kwh.get(name, battery.stored_value_per_kwh)
        value = default_stored_value_per_kwh(battery, self.layout, prices) if value is None else value
        charging = value * battery.charge_efficiency_percent / 100
        discharging = value * 100 / battery.discharge_efficiency_percent + delivery_cost_per_kwh(battery)
        if name in state.hold_kw:
            aim_kw, pull = state.hold_kw[name], prices.firm_per_kwh
            charging = discharging = 0.0
        elif name in state.planned_kw:
            aim_kw, pull = state.planned_kw[name], PLAN_PULL * prices.faint_per_kwh
        else:
            aim_kw, pull = 0.0, prices.faint_per_kwh / 2

        def cost(kw: float) -> float:
            return kw * (discharging if kw > 0 else charging) + pull * abs(kw - aim_kw)

        return Column(name, *span, pieces=convex_pieces([span], (0.0, aim_kw), cost))


def _master(site: Site, state: State, sources: Sequence[Source]) -> str | None:
    """Left unsaid, the root's FFC unit holds the swing as it did on the grid, or else the largest that can form one."""
    free = [source for source in sources if source.name not in state.pinned_kw]
    if any(source.name == state.master for source in free):
        return state.master
    if any(source.holds_flow and source.area == 0 for source in free):
        return None
    formers = [source for source in free if site.units[source.name].grid_forming]
    return max(formers, key=lambda source: source.ceiling_kw).name if formers else None


def _available_kw(site: Site, state: State, name: str) -> float:
    if name in state.unavailable:
        return 0.0
    renewable, kw = site.renewables[name], state.available_kw.get(name, 0.0)
    return state.pinned_kw.get(name, min(kw, renewable.max_kw) if renewable.curtailable else kw)


def _by_area(layout: Layout, by_name: Mapping[str, float], totals: list[float]) -> list[float]:
    for name, kw in by_name.items():
        totals[layout.area_of[name]] += kw
    return totals


def _swing(
    layout: Layout, own_kw: list[float], flow_holders: Mapping[int, int], sources: Sequence[Source], master: str | None
) -> Swing:
    source_kw, tie_kw = {}, [0.0] * len(own_kw)
    for area in range(len(own_kw) - 1, 0, -1):
        if area in flow_holders:
            source_kw[flow_holders[area]] = own_kw[area]
        else:
            tie_kw[area] = own_kw[area]
            own_kw[layout.parent[area]] += own_kw[area]
    place = [source.name for source in sources].index(master) if master else flow_holders.get(0)
    if place is not None:
        source_kw[place] = source_kw.get(place, 0.0) + own_kw[0]
        area = sources[place].area
        while area:
            tie_kw[area] = max(tie_kw[area], own_kw[0])
            area = layout.parent[area]
    return Swing({place: kw for place, kw in source_kw.items() if kw}, tie_kw, own_kw[0] if place is None else 0.0)
