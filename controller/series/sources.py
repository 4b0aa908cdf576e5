"""The columns that a site needs, each in the site's units, checked against its rating and without gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.series import align, convert, gaps
from controller.series.clock import iso_time
from controller.series.reader import Files
from controller.series.table import Mask, Series, Vector, how_to_state, mean_over
from controller.series.units import known_unit
from controller.site.prices import Spot
from controller.site.problems import InputError, Problem
from controller.site.schema import Site
from controller.site.series import ColumnFormat, zone_named

_WEATHER_RANGES = {"irradiance_w_m2": (-100, 2000), "temperature_c": (-90, 70), "wind_speed_m_per_s": (-1, 120)}


@dataclass(frozen=True)
class Source:
    group: str  # the field of `SiteSeries` that it fills
    name: str
    key: str  # where the site asks for it
    column: str
    scale: float = 1
    add: float = 0
    plausible: tuple[float, float] = (-np.inf, np.inf)
    rating_kw: float | None = None
    solar: bool = False


@dataclass(frozen=True)
class Aligned:
    edges: Vector
    values: dict[Source, Vector]
    filled: dict[str, Mask]
    notes: tuple[str, ...]


def sources_of(site: Site) -> list[Source]:
    supply_kw = sum(
        unit.max_kw for units in (site.generators, site.renewables, site.boilers) for unit in units.values()
    )
    supply_kw += sum(battery.discharge_max_kw for battery in site.batteries.values())
    supply_kw += site.grid.import_max_kw if site.grid else 0
    sources = []
    for group, section in (("load_kw", "loads"), ("heat_kw", "heat_loads")):
        for name, load in getattr(site, section).items():
            if not getattr(load, "flexible", None):
                most = 3 * load.peak_kw if load.peak_kw else 20 * supply_kw or np.inf
                source = Source(group, name, f"{section}.{name}", load.column or name, load.scale)
                sources.append(replace(source, plausible=(-most / 3, most), rating_kw=load.peak_kw))
    for name, unit in site.renewables.items():
        source = Source("available_kw", name, f"renewables.{name}", unit.column or name, unit.scale)
        plausible = (-0.25 * unit.max_kw, 1.5 * unit.max_kw)
        sources.append(replace(source, plausible=plausible, rating_kw=unit.max_kw, solar=unit.kind == "pv"))
    for key in ("buy_price", "sell_price", "schedule_kw"):
        if isinstance(price := getattr(site.grid, key, None), Spot):
            sources.append(Source(key, key, f"grid.{key}", price.column, price.scale, price.add))
    for key, weather in site.weather:
        if weather:
            plausible = _WEATHER_RANGES.get(key, (-np.inf, np.inf))
            sources.append(Source("weather", key, f"weather.{key}", weather.column, weather.scale, 0, plausible))
    return sources


def open_files(site: Site, paths: Sequence[Path | str], timezone: str | None) -> Files:
    if not paths:
        raise InputError(Problem("no series was given", "add --series FILE"))
    try:
        zone_named(timezone or "UTC")
    except ValueError as error:
        message, _, fix = str(error).rpartition("; ")
        raise InputError(Problem(message, fix, place="--timezone")) from None
    return Files(paths, site.series.model_copy(update={"timezone": timezone or site.series.timezone}), site.zone)


def read_sources(site: Site, files: Files, sources: Sequence[Source], *, causal: bool) -> Aligned:
    max_gap_s = 60 * site.series.max_gap_minutes
    # A site that needs no column still takes its times from the file.
    read = files.read({source.column: source.key for source in sources} or dict.fromkeys(files.names[:1], ""))
    read = {name: align.in_real_years(series, list(read.values())) for name, series in read.items()}
    columns = {source: _prepared(site, source, read[source.column], causal) for source in sources}
    everything = list(columns.values()) or [
        gaps.with_missing_rows(align.on_a_step(one, max_gap_s)) for one in read.values()
    ]
    if not everything:
        raise InputError(Problem("the series has no column of numbers", "add one, so that its times can be read"))
    leading = [series for source, series in columns.items() if source.group != "weather"]
    edges, notes = align.common_edges(everything, leading)
    values, filled = {}, {}
    for source, whole in columns.items():
        series = _plausible(_around(whole, edges), source)
        missing = np.isnan(series.values)
        series = gaps.filled(series, max_gap_s, causal=causal)
        values[source] = mean_over(align.edges_of(series), series.values, edges) + source.add
        if missing.any():
            filled[source.name] = mean_over(align.edges_of(series), missing.astype(float), edges) > 0
        notes += [f"{series.file}: '{series.name}': {note}" for note in series.notes if note not in _shared(read)]
    notes += [f"{next(iter(read.values())).file}: {note}" for note in _shared(read)]
    return Aligned(edges, values, filled, tuple(dict.fromkeys(notes)))


def _shared(read: dict[str, Series]) -> list[str]:
    """The notes that hold for a whole file, which need saying only once."""
    first, *others = read.values()
    return [
        note for note in first.notes if others and all(one.file == first.file and note in one.notes for one in others)
    ]


def _prepared(site: Site, source: Source, series: Series, causal: bool) -> Series:
    stated, max_gap_s = site.series.columns.get(source.column) or ColumnFormat(), 60 * site.series.max_gap_minutes
    if abs(source.scale) == 1 or stated.unit or stated.kind:
        series = _converted(series, source, stated)
    elif series.kind == "counter":
        fix = f"state its unit, which is then converted before the scale: {how_to_state('unit=kWh', series.name)}"
        raise series.error(f"it is a running counter, which the scale of {source.key} cannot make kW", fix)
    elif (unit := known_unit(series.unit)) and (unit.factor != 1 or unit.quantity == "energy"):
        if unit.quantity == "price" and abs(source.scale) > 0.5:  # a tax or an exchange rate, which converts nothing
            message = f"it is in {series.unit}, which the scale of {source.key} does not bring to a price per kWh"
            state = how_to_state(f"unit={series.unit}", series.name)
            raise series.error(message, f"state the unit, which is then converted before the scale: {state}")
        series = series.noting(f"{series.unit} is not converted, since {source.key} has a scale of its own")
    series = gaps.with_missing_rows(align.on_a_step(series, max_gap_s)).scaled(source.scale)
    if stated.blank == "zero":
        series = gaps.as_zeros(series)
    elif source.solar and not stated.blank:
        series = gaps.asleep_at_night(series, max_gap_s if causal else 0)
    return series


def _converted(series: Series, source: Source, stated: ColumnFormat) -> Series:
    if source.group == "weather":
        return convert.as_weather(series, source.name)
    if source.group.endswith("price"):
        return convert.per_kwh(series)
    power = convert.in_kw(series)
    peak_kw = np.nanmax(np.abs(power.values), initial=0) * abs(source.scale)
    # In roof_w, the w may be for west.
    if (
        not stated.unit
        and series.name.lower().endswith(("_w", " w", "-w"))
        and 0 < peak_kw < 0.002 * (source.rating_kw or 0)
    ):
        message = f"read as W, it never passes {peak_kw:g} kW, but {source.key} is rated {source.rating_kw:g} kW"
        raise series.error(message, f"rename the column, or state its unit: {how_to_state('unit=kW', series.name)}")
    return power


def _around(series: Series, edges: Vector) -> Series:
    """The rows that the axis needs; a gap outside it is no concern."""
    first = max(int(np.searchsorted(series.time, edges[0], side="right")) - 1, 0)
    return series.take(slice(first, int(np.searchsorted(series.time, edges[-1]))))


def _plausible(series: Series, source: Source) -> Series:
    low, high = source.plausible
    outside = (series.values < low) | (series.values > high)
    if not outside.any():
        return series
    row, count = outside.argmax(), outside.sum()
    what = (
        f"{count} value(s) far outside the range of {source.key} ({low:g} to {high:g}), "
        f"the first {series.values[row]:g} at {iso_time(series.time[row], series.zone)}"
    )
    if count > max(2, 0.1 * len(outside)) or outside.all():
        fix = f"check its rating, its sign (`scale: -1` turns it) and its unit: {how_to_state('unit=W', series.name)}"
        raise series.error(what, fix)
    return replace(series, values=np.where(outside, np.nan, series.values)).noting(f"treated as gaps: {what}")
