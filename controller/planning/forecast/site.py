"""A whole site's forecast, from its history and from what is published."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from controller.dispatch.state import State
from controller.planning.forecast.correction import Quantity, corrected
from controller.planning.forecast.known import Published, Track, spot_prices
from controller.planning.forecast.shapes import Conditions, calendar_shape, load_shape, pv_shape, wind_shape
from controller.series.clock import DAY_S, HOUR_S, to_wall
from controller.series.site import SiteSeries
from controller.series.table import Vector
from controller.site.assets import HeatLoad, Load, Renewable
from controller.site.planning import Weather
from controller.site.schema import Site

FIRST_MONDAY_S = 4 * DAY_S
TYPICAL_LOAD_SHARE = 0.5  # of `peak_kw`, when nothing has been measured
ASSUMED_ERRORS = {"load": 0.2, "price": 0.2, "pv": 0.4, "wind": 0.6, "other": 0.2}  # relative, until seen
LEAST_SIZES = {"pv": 0.02, "wind": 0.1}  # of the rating: how large an error may be where no output is expected


@dataclass(frozen=True, eq=False)
class Forecast:
    """Evenly spaced rows. Each quantity covers the horizon, and its first row is the one in progress."""

    edges: Vector
    load_kw: Mapping[str, Quantity]
    available_kw: Mapping[str, Quantity]
    heat_kw: Mapping[str, Quantity]
    prices: Mapping[str, Quantity]  # those that come from a column

    def expected(self, site: Site) -> SiteSeries:
        groups = {
            group: {name: quantity.expected for name, quantity in getattr(self, group).items()}
            for group in ("load_kw", "available_kw", "heat_kw")
        }
        prices = {key: quantity.expected for key, quantity in self.prices.items()}
        return SiteSeries.of(site, self.edges[:-1], np.diff(self.edges), **groups, **prices)


def unmetered_name(area: str) -> str:
    """Under which a history's `load_kw` may hold what no named load of an area accounts for."""
    return f"unmetered:{area}"


def forecast(site: Site, past: SiteSeries | None, published: Published, state: State, now_s: float) -> Forecast:
    """`past` holds NaN, or is marked as filled, where a value is unknown, as a curtailed unit's availability is."""
    past = past if past is not None and len(past) else None
    edges, past_rows = _timeline(site, past, now_s)
    seen, past_edges = edges[: past_rows + 1], np.zeros(0) if past is None else past.edges

    def measured(group: str, name: str) -> Vector:
        values = None if past is None else getattr(past, group).get(name)
        if past is None or values is None:
            return np.full(past_rows, np.nan)
        if name in past.filled:
            values = np.where(past.filled[name], np.nan, values)
        return Track(past_edges, np.where(np.isfinite(values), values, np.nan)).over(seen)

    def outside(key: str, recorded: Vector | None) -> Vector:
        values = published.tracks[key].over(edges) if key in published.tracks else np.full(len(edges) - 1, np.nan)
        if recorded is not None and np.isnan(values[:past_rows]).any():
            values = np.where(np.isnan(values), Track(past_edges, recorded).over(edges), values)
        return values

    at = Conditions(
        float(edges[1] - edges[0]) / HOUR_S,
        past_rows,
        (to_wall(edges[:-1], site.zone) - FIRST_MONDAY_S) / HOUR_S,
        **{key: outside(key, None if past is None else past.weather.get(key)) for key in Weather.model_fields},
    )
    loads = {name: load for name, load in site.loads.items() if not load.flexible}
    return Forecast(
        edges[past_rows - 1 :],
        {name: _demand(at, load, measured("load_kw", name), state.load_kw.get(name)) for name, load in loads.items()},
        {
            name: _output(at, unit, measured("available_kw", name), state.available_kw.get(name))
            for name, unit in site.renewables.items()
        },
        {
            name: _demand(at, load, measured("heat_kw", name), state.heat_kw.get(name))
            for name, load in site.heat_loads.items()
        },
        {
            key: _price(at, outside(key, getattr(past, key, None)), getattr(state, key), price.add)
            for key, price in spot_prices(site).items()
        },
    )


def _timeline(site: Site, past: SiteSeries | None, now_s: float) -> tuple[Vector, int]:
    """The edges of all rows, and how many rows there are up to and with the one in progress."""
    step_s, origin_s, known_s = 60 * site.planning.step_minutes, 0.0, 0.0
    if past is not None:
        known_s = min(max(now_s - float(past.time[0]), 0), site.planning.history_days * DAY_S)
        if past.step_s >= step_s:
            step_s, origin_s = past.step_s, float(past.time[-1])
    start_s = now_s - (now_s - origin_s) % step_s
    before, ahead = ceil(known_s / step_s), max(ceil(60 * site.planning.horizon_minutes / step_s), 2)
    return start_s + step_s * np.arange(-before, ahead + 1), before + 1


def _with_latest(measured: Vector, latest: float | None) -> Vector:
    if latest is not None and np.isnan(measured[-1]):
        measured[-1] = latest
    return measured


def _demand(at: Conditions, load: Load | HeatLoad, measured_kw: Vector, latest_kw: float | None) -> Quantity:
    measured_kw = _with_latest(measured_kw, latest_kw)
    shape = load_shape(at, measured_kw, TYPICAL_LOAD_SHARE * (load.peak_kw or 0))
    size = np.full(len(shape), max(float(np.abs(shape).mean()), 1e-6))
    lowest_kw = float(np.fmin.reduce(measured_kw, initial=0))  # a meter with generation behind it reads below zero
    quantity = corrected(at, measured_kw, shape, size, ASSUMED_ERRORS["load"])
    return quantity.clipped(lowest_kw, np.inf).starting_at(latest_kw)


def _output(at: Conditions, unit: Renewable, measured_kw: Vector, latest_kw: float | None) -> Quantity:
    # While a unit is held back, the state's figure is a guess, which must not be learned.
    if len(measured_kw) < 2 or not np.isnan(measured_kw[-2]):
        measured_kw = _with_latest(measured_kw, latest_kw)
    if unit.kind == "other":
        shape = calendar_shape(at, measured_kw, latest_kw or 0.0)
    else:
        shape = (pv_shape if unit.kind == "pv" else wind_shape)(at, measured_kw, unit)
    size = np.maximum(shape, 0) + LEAST_SIZES.get(unit.kind, 1) * unit.max_kw
    quantity = corrected(at, measured_kw, shape, size, ASSUMED_ERRORS[unit.kind], mirrored=True)
    return quantity.clipped(0, float(np.fmax.reduce(measured_kw, initial=unit.max_kw))).starting_at(latest_kw)


def _price(at: Conditions, known: Vector, latest: float | None, prior: float) -> Quantity:
    """Published values stand as they are, and the forecast takes over where they end."""
    now = at.past_rows - 1
    if latest is not None and np.isnan(known[now]):
        known[now] = latest
    last = max(now, int(np.flatnonzero(~np.isnan(known)).max(initial=0)))
    through = replace(at, past_rows=last + 1)
    shape = calendar_shape(through, known[: last + 1], prior)
    size = np.full(len(shape), max(float(np.abs(shape).mean()), 1e-6))
    later = corrected(through, known[: last + 1], shape, size, ASSUMED_ERRORS["price"])
    values = np.where(np.isnan(known), shape, known)
    ready = np.broadcast_to(values[now:last], (len(later.scenarios), last - now))
    return Quantity(np.append(ready[0], later.expected), np.hstack([ready, later.scenarios]), values[:now])
