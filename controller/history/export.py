"""History as a table whose columns are those that the site file names, so that `backtest` and `plan` read it."""

import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.history.past import recorded_series
from controller.history.samples import Channel, read_traces
from controller.series.site import PRICES, SiteSeries
from controller.series.table import Vector
from controller.site.assets import Profiled
from controller.site.prices import Spot
from controller.site.schema import Site


@dataclass(frozen=True)
class Export:
    time: list[str]
    columns: dict[str, Vector]  # NaN where nothing was recorded


def export(database: sqlite3.Connection, site: Site, start_s: float, end_s: float, step_s: int) -> Export | None:
    series = recorded_series(database, site, start_s, end_s, step_s, hide_curtailed=False)
    if series is None:
        return None
    measured = dict(_measured(site))
    traces = read_traces(database, list(measured.values()), start_s, end_s, step_s)
    inputs = _inputs(site, series)
    outputs = {name: traces[channel].at(series.time) for name, channel in measured.items() if name not in inputs}
    times = [datetime.fromtimestamp(time_s, site.zone).isoformat() for time_s in series.time.tolist()]
    return Export(times, {name: values.round(6) for name, values in (inputs | outputs).items()})


def _inputs(site: Site, series: SiteSeries) -> dict[str, Vector]:
    """Each column as the site would scale it back. Assets that share a column share it by their scales."""
    totals: dict[str, tuple[Vector | float, float]] = {}

    def add(column: str, values: Vector, scale: float) -> None:
        if scale:
            total, scales = totals.get(column, (0.0, 0.0))
            totals[column] = total + np.sign(scale) * values, scales + abs(scale)

    assets: dict[str, Profiled] = {**site.loads, **site.renewables, **site.heat_loads}
    for name, values in {**series.load_kw, **series.available_kw, **series.heat_kw}.items():
        add(assets[name].column or name, values, assets[name].scale)
    for key, values in series.weather.items():
        source = getattr(site.weather, key)
        add(source.column, values, source.scale)
    for key in PRICES:
        if isinstance(price := getattr(site.grid, key, None), Spot):
            add(price.column, getattr(series, key) - price.add, price.scale)
    return {column: np.divide(total, scales) for column, (total, scales) in totals.items()}


def _measured(site: Site) -> Iterator[tuple[str, Channel]]:
    for area in site.areas:
        if area != site.root or site.grid:
            yield "grid_kw" if area == site.root else f"{area}.flow_kw", Channel("flow_kw", area)
    for name in (*site.units, *site.renewables):
        yield f"{name}.power_kw", Channel("power_kw", name)
    for name in (*site.batteries, *site.heat_stores):
        yield f"{name}.soc_percent", Channel("soc_percent", name)
    for quantity in ("frequency_hz", "cost_per_h", "island_ready"):
        yield quantity, Channel(quantity)
