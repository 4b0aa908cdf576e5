"""A simulated plant from a site file. Only the site's data crosses over: the plant does its own arithmetic."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from math import acos, inf, tan
from typing import TYPE_CHECKING

from controller.series.tariff import price_at
from controller.site.assets import Battery, Dispatchable, Generator, Renewable, Store, Unit
from controller.site.costs import Cost
from controller.site.prices import Price, Spot
from controller.site.schema import Site
from controller.studies.plant_devices import writable
from controller.studies.plant_loads import area_specs, heat_peaks_kw, load_sizes
from sim_devices import spec
from sim_devices.plant import Plant
from sim_devices.profiles import Breeze, DailyLoad, Noisy, Sampled, Sunshine, Wander
from sim_devices.spec import Constant, Profile, RunningCost

if TYPE_CHECKING:
    from controller.series.site import SiteSeries
    from controller.series.table import Vector

DEFAULT_START = "2026-06-15T10:00"  # local time: a weekday morning with sun


def build_plant(site: Site, series: "SiteSeries | None" = None, seed: int = 0, start_s: float | None = None) -> Plant:
    """`start_s` is the time since the epoch at which it starts: by default the series' first row, or a June morning."""
    return Plant(plant_spec(site, series, seed, start_s))


def plant_spec(
    site: Site, series: "SiteSeries | None" = None, seed: int = 0, start_s: float | None = None
) -> spec.PlantSpec:
    if start_s is None:
        default = datetime.fromisoformat(DEFAULT_START).replace(tzinfo=site.zone)
        start_s = default.timestamp() if series is None else float(series.time[0])
    profiles = Profiles(site, series, seed, start_s)
    return spec.PlantSpec(
        areas=area_specs(site),
        grid=_grid(site, profiles),
        sources=_sources(site),
        renewables=tuple(_renewable(site, name, unit, profiles) for name, unit in site.renewables.items()),
        loads=tuple(_loads(site, profiles)),
        heaters=tuple(_heaters(site)),
        heat_loads=tuple(_heat_loads(site, profiles)),
        frequency_hz=site.frequency_hz,
        dynamics=_dynamics(site),
        feeder=_feeder(site),
        start_unix_s=start_s,
        seed=seed,
    )


@dataclass(frozen=True)
class Profiles:
    """Each varying input, from the series where there is one, and else made up."""

    site: Site
    series: "SiteSeries | None"
    seed: int
    start_s: float

    @property
    def start_hour(self) -> float:
        local = datetime.fromtimestamp(self.start_s, self.site.zone)
        return local.hour + local.minute / 60 + local.second / 3600

    def demand(self, group: str, name: str, low_kw: float, high_kw: float) -> Profile:
        if name in self.site.simulation.load_kw:
            return Constant(self.site.simulation.load_kw[name])
        profile = self._measured(group, name) or DailyLoad(low_kw, high_kw, self.start_hour)
        share = self.site.simulation.load_noise_percent / 100
        return Noisy(profile, share, self._wander(name, 47, 290)) if share else profile

    def available(self, name: str, unit: Renewable) -> Profile:
        if measured := self._measured("available_kw", name):
            return measured
        if unit.kind == "pv":
            return Sunshine(unit.max_kw, self.start_hour, self._wander(name, 1500, 5400, 20_000))
        if unit.kind == "wind":
            return Breeze(unit.max_kw, self._wander(name, 1700, 11_000, 50_000))
        return Noisy(Constant(0.6 * unit.max_kw), 0.2, self._wander(name, 9000, 40_000))

    def price(self, key: str) -> Profile:
        """`key` is buy_price, sell_price or schedule_kw. A column with no series is a made-up daily shape."""
        price: Price | None = getattr(self.site.grid, key)
        if isinstance(price, Spot) and self.series is not None:
            return self._sampled(self.series, getattr(self.series, key), smooth=False)
        if isinstance(price, Spot):
            spot = DailyLoad(0.04 + price.add, 0.14 + price.add, self.start_hour)
            return Constant(0.0) if key == "schedule_kw" else lambda time_s: spot(time_s // 3600 * 3600)
        return lambda time_s: price_at(price, self.start_s + time_s, self.site.zone) or 0.0

    def _wander(self, name: str, *periods_s: float) -> Wander:
        return Wander.seeded(f"{self.seed}:{name}", *periods_s)

    def _measured(self, group: str, name: str) -> Profile | None:
        if self.series is None or name not in getattr(self.series, group):
            return None
        return self._sampled(self.series, getattr(self.series, group)[name], smooth=True)

    def _sampled(self, series: "SiteSeries", values: "Vector", smooth: bool) -> Profile:
        first_s = float(series.time[0])
        rows = Sampled((series.time - first_s).tolist(), values.tolist(), series.end - first_s, smooth)
        return lambda time_s: rows(time_s + self.start_s - first_s)


def _feeder(site: Site) -> spec.Feeder | None:
    if site.network is None:
        return None
    from controller.studies.plant_feeder import build_feeder

    return build_feeder(site)


def _dynamics(site: Site) -> spec.Dynamics:
    settings = site.simulation
    trip_hz = max(0.05 * site.frequency_hz, 2.5 * (site.reserve.max_frequency_deviation_hz or 0.0))
    return spec.Dynamics(
        lag_s=settings.lag_s,
        meter_lag_s=settings.meter_lag_s,
        meter_noise=settings.meter_noise_percent / 100,
        trip_deviation_hz=settings.trip_deviation_hz or trip_hz,
        overload=settings.overload_percent / 100,
        overload_s=settings.overload_s,
    )


def _grid(site: Site, profiles: Profiles) -> spec.GridSpec | None:
    if site.grid is None:
        return None
    return spec.GridSpec(
        site.grid.import_max_kw,
        site.grid.export_max_kw,
        profiles.price("buy_price"),
        profiles.price("sell_price"),
        sync_window_hz=site.simulation.sync_window_hz,
        healthy_before_close_s=site.control.reconnect_delay_s,
    )


def _sources(site: Site) -> tuple[spec.SourceSpec, ...]:
    sources = [_generator(site, name, unit) for name, unit in site.generators.items()]
    sources += [_battery(site, name, unit) for name, unit in site.batteries.items()]
    return tuple(sources)


def _source(site: Site, name: str, unit: Dispatchable, min_kw: float, max_kw: float) -> spec.SourceSpec:
    gain = unit.droop_kw_per_hz
    highest_gain = inf if unit.droop_max_kw_per_hz is None else unit.droop_max_kw_per_hz
    return spec.SourceSpec(
        name,
        site.area_of(unit),
        min_kw,
        max_kw,
        droop_kw_per_hz=gain,
        droop_range_kw_per_hz=(min(gain, unit.droop_min_kw_per_hz or 0.0), max(gain, highest_gain)),
        holds_flow=unit.control == "ffc" and (not unit.device or "flow_ref_kw" in writable(unit)),
        flow_droop_kw_per_hz=unit.flow_droop_kw_per_hz,
        ramp_kw_per_s=(unit.ramp_kw_per_min or inf) / 60,
        kvar_range=(unit.min_kvar, unit.max_kvar),
        grid_forming=unit.grid_forming,
    )


def _generator(site: Site, name: str, unit: Generator) -> spec.SourceSpec:
    cost = _running_cost(unit.cost)
    prices = site.emission_prices_per_kg
    linear = (
        cost.linear + _per_kwh(unit) + sum(kg * prices.get(gas, 0) for gas, kg in unit.emissions_kg_per_kwh.items())
    )
    quadratic, heat_per_kw = cost.quadratic, 0.0
    if unit.heat:
        heat_per_kw = 1 / unit.heat.power_to_heat
        linear += unit.heat.cost.linear * heat_per_kw
        quadratic += (unit.heat.cost.quadratic * heat_per_kw + unit.heat.cost.cross) * heat_per_kw
    source = replace(
        _source(site, name, unit, unit.min_kw, unit.max_kw),
        cost=replace(cost, linear=linear, quadratic=quadratic),
        heat_per_kw=heat_per_kw,
        start_s=site.simulation.start_s,
    )
    if not (commitment := unit.commitment):
        return source
    return replace(
        source,
        stoppable=not unit.device or "run_command" in writable(unit),
        start_s=min(source.start_s, commitment.start_timeout_s / 2),
        start_cost=commitment.start_cost,
        cold_start_cost=commitment.start_cost if commitment.cold_start_cost is None else commitment.cold_start_cost,
        cold_after_s=60 * commitment.cold_after_minutes,
    )


def _battery(site: Site, name: str, unit: Battery) -> spec.SourceSpec:
    soc_percent = site.simulation.soc_percent
    if soc_percent is None:
        soc_percent = unit.floor_percent + 0.7 * (unit.ceiling_percent - unit.floor_percent)
    storage = _storage(unit, soc_percent)
    return replace(
        _source(site, name, unit, -unit.charge_max_kw, unit.discharge_max_kw),
        cost=RunningCost(linear=unit.wear_cost_per_kwh + _per_kwh(unit)),
        storage=replace(storage, soc_min_percent=unit.soc_min_percent, soc_max_percent=unit.soc_max_percent),
        start_s=min(2.0, site.simulation.start_s),
    )


def _storage(store: Store, soc_percent: float) -> spec.StorageSpec:
    efficiencies = store.charge_efficiency_percent / 100, store.discharge_efficiency_percent / 100
    return spec.StorageSpec(store.capacity_kwh, soc_percent, *efficiencies)


def _renewable(site: Site, name: str, unit: Renewable, profiles: Profiles) -> spec.RenewableSpec:
    available, kvar = profiles.available(name, unit), (unit.min_kvar, unit.max_kvar)
    return spec.RenewableSpec(name, site.area_of(unit), unit.max_kw, available, unit.curtailable, _per_kwh(unit), kvar)


def _loads(site: Site, profiles: Profiles) -> Iterator[spec.LoadSpec]:
    for name, size in load_sizes(site).items():
        demand = profiles.demand("load_kw", name, size.low_kw, size.high_kw)
        if load := site.loads.get(name):
            peak_kw = load.peak_kw or max(size.high_kw, demand(0.0))
            shed_cost = load.shed.cost_per_kwh if load.shed else None
            yield spec.LoadSpec(name, size.area, peak_kw, demand, tan(acos(load.power_factor)), shed_cost)
        else:
            yield spec.LoadSpec(name, size.area, size.high_kw, demand)
    for name, load in site.loads.items():
        if flexible := load.flexible:
            peak_kw, kvar_per_kw = flexible.block_kw * flexible.blocks, tan(acos(load.power_factor))
            area, value = site.area_of(load), flexible.value_per_kwh
            yield spec.LoadSpec(name, area, peak_kw, Constant(0.0), kvar_per_kw, flexible=True, value_per_kwh=value)


def _heaters(site: Site) -> Iterator[spec.HeaterSpec]:
    for name, boiler in site.boilers.items():
        yield spec.HeaterSpec(name, boiler.min_kw, boiler.max_kw, _running_cost(boiler.cost))
    for name, store in site.heat_stores.items():
        storage = replace(_storage(store, 50.0), loss_per_h=store.loss_percent_per_h / 100)
        yield spec.HeaterSpec(name, -store.charge_max_kw, store.discharge_max_kw, storage=storage)


def _heat_loads(site: Site, profiles: Profiles) -> Iterator[spec.HeatLoadSpec]:
    for name, peak_kw in heat_peaks_kw(site).items():
        demand = profiles.demand("heat_kw", name, 0.5 * peak_kw, peak_kw)
        yield spec.HeatLoadSpec(name, peak_kw, demand, site.heat_loads[name].shortage_cost_per_kwh)


def _running_cost(cost: Cost) -> RunningCost:
    tables = [cost.curve] if cost.curve else []
    if cost.fuel:
        tables.append(tuple((kw, use * cost.fuel.price) for kw, use in cost.fuel.points))
    return RunningCost(cost.fixed, cost.linear, cost.quadratic, tuple(tables))


def _per_kwh(unit: Unit) -> float:
    return unit.maintenance_cost_per_kwh - unit.subsidy_per_kwh
