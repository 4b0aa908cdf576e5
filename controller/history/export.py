"""History as a table whose columns are those that the site file names, so that `backtest` and `plan` read it."""

import sqlite3
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.history.past import recorded_series
from controller.history.samples import SUMMARY_S, Channel, read_traces, recorded_span_s, stored_step_s
from controller.series.clock import iso_time
from controller.series.site import PRICES, SiteSeries
from controller.series.table import Vector
from controller.site.assets import Profiled
from controller.site.prices import Spot
from controller.site.problems import InputError, InputWarning, Problem
from controller.site.schema import Site

MOST_ROWS = 500_000


@dataclass(frozen=True)
class Export:
    time: list[str]
    columns: dict[str, Vector]  # NaN where nothing was recorded


def export(database: sqlite3.Connection, site: Site, start_s: float, end_s: float, step_s: int) -> Export | None:
    _check_period(database, site, start_s, end_s, step_s)
    series = recorded_series(database, site, start_s, end_s, step_s, for_forecasts=False)
    if series is None:
        return None
    measured = dict(_measured(site))
    traces = read_traces(database, list(measured.values()), start_s, end_s, step_s)
    inputs = _inputs(site, series)
    outputs = {name: traces[channel].at(series.time) for name, channel in measured.items() if name not in inputs}
    times = [datetime.fromtimestamp(time_s, site.zone).isoformat() for time_s in series.time.tolist()]
    return Export(times, {name: values.round(6) for name, values in (inputs | outputs).items()})


def _check_period(database: sqlite3.Connection, site: Site, start_s: float, end_s: float, step_s: int) -> None:
    if (span_s := recorded_span_s(database, stored_step_s(step_s), start_s, end_s)) is None:
        return
    first, last = (iso_time(time_s, site.zone) for time_s in span_s)
    if (rows := (span_s[1] - span_s[0]) // step_s) > MOST_ROWS:  # as after a boot with the clock at 1970
        message = f"history runs from {first} to {last}, which is {rows:,} rows, and an export holds {MOST_ROWS:,}"
        raise InputError(Problem(message, "narrow it with --from and --to, or raise --step-s"))
    summaries_s = recorded_span_s(database, SUMMARY_S, start_s, end_s)
    if summaries_s and summaries_s[0] + SUMMARY_S <= span_s[0]:
        message = f"rows of {step_s} s are kept only from {first}; --step-s {SUMMARY_S} reaches further back"
        warnings.warn(message, InputWarning, stacklevel=1)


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
