"""What is known from outside the site: weather, and prices once published."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.series.site import PRICES, SiteSeries
from controller.series.table import Vector, mean_over
from controller.series.tariff import known_until
from controller.site.prices import Spot
from controller.site.schema import Site


@dataclass(frozen=True, eq=False)
class Track:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`. It is unknown where it is NaN, and beyond both ends."""

    edges: Vector
    values: Vector

    def over(self, edges: Vector) -> Vector:
        """The mean of what is known between each pair of `edges`, or NaN."""
        means = np.full(len(edges) - 1, np.nan)
        first, last = np.searchsorted(self.edges, edges[0], "right") - 1, np.searchsorted(self.edges, edges[-1])
        own = self.edges[max(first, 0) : last + 1]
        values = self.values[max(first, 0) : last]
        if len(own) < 2:
            return means
        place = int(np.searchsorted(edges, own[0]))
        if np.array_equal(edges[place : place + len(own)], own):
            means[place : place + len(values)] = values
            return means
        padded = np.concatenate([[min(own[0], edges[0]) - 1], own, [max(own[-1], edges[-1]) + 1]])
        values = np.concatenate([[np.nan], values, [np.nan]])
        known = mean_over(padded, (~np.isnan(values)).astype(float), edges)
        np.divide(mean_over(padded, np.nan_to_num(values), edges), known, out=means, where=known > 0)
        return means

    def laid_over(self, older: "Track | None") -> "Track":
        if older is None:
            return self
        edges = np.union1d(self.edges, older.edges)
        newer = self.over(edges)
        return Track(edges, np.where(np.isnan(newer), older.over(edges), newer))

    def since(self, time_s: float) -> "Track":
        first = max(int(np.searchsorted(self.edges, time_s, "right")) - 1, 0)
        return Track(self.edges[first:], self.values[first:])


@dataclass(frozen=True, eq=False)
class Published:
    """By the site's key, such as `temperature_c` or `buy_price`, scaled as the site says. It covers the past too."""

    tracks: Mapping[str, Track] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what could not be read, for the operator

    def value_at(self, key: str, time_s: float) -> float | None:
        value = self.tracks[key].over(np.array([time_s, time_s + 1e-3]))[0] if key in self.tracks else np.nan
        return None if np.isnan(value) else float(value)


def spot_prices(site: Site) -> dict[str, Spot]:
    return {key: price for key in PRICES if isinstance(price := getattr(site.grid, key, None), Spot)}


def published_at(site: Site, series: SiteSeries, now_s: float) -> Published:
    """All of a recorded series that a controller could have read ahead at `now_s`, and nothing more."""
    edges = series.edges

    def until(values: Vector, end_s: float) -> Track:
        rows = int(np.searchsorted(series.time, end_s))
        return Track(edges[: rows + 1], values[:rows])

    horizon_end_s = now_s + 60 * site.planning.horizon_minutes
    tracks = {key: until(values, horizon_end_s) for key, values in series.weather.items()}
    for key, price in spot_prices(site).items():
        tracks[key] = until(getattr(series, key), known_until(price, now_s, site.zone))
    return Published(tracks)
