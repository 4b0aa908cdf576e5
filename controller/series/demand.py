"""The demand charge: paid on each local calendar month's highest mean import over a demand interval.

Intervals are counted from local midnight. Export counts as no import, as on a meter's import register.
"""

from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from controller.series.clock import to_wall
from controller.series.table import Indices, Vector, mean_over
from controller.site.schema import Site


def month_of(time: float, zone: tzinfo) -> str:
    """Such as 2024-06."""
    return f"{datetime.fromtimestamp(time, zone):%Y-%m}"


def months_of(time: Vector, zone: tzinfo) -> Indices:
    """Local calendar months, counted from January 1970."""
    return to_wall(time, zone).astype("int64").astype("datetime64[s]").astype("datetime64[M]").astype("int64")


def month_bounds(time: float, zone: tzinfo) -> tuple[float, float]:
    local = datetime.fromtimestamp(time, zone)
    start = datetime(local.year, local.month, 1, tzinfo=zone)
    return start.timestamp(), (start + timedelta(days=31)).replace(day=1).timestamp()


def interval_bounds(time: float, interval_minutes: float, zone: tzinfo) -> tuple[float, float]:
    """The start and end of the demand interval that holds `time`."""
    today = datetime.fromtimestamp(time, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    midnight, length_s = today.timestamp(), 60 * interval_minutes
    start = midnight + (time - midnight) // length_s * length_s
    return start, min(start + length_s, today.replace(hour=23, minute=59, second=59, fold=1).timestamp() + 1)


def interval_edges(start: float, end: float, interval_minutes: float, zone: tzinfo) -> Vector:
    """The edges of the demand intervals that cover the time from `start` to `end`."""
    first, last = (datetime.fromtimestamp(time, zone).toordinal() for time in (start, end))
    midnights = [datetime.fromordinal(day).replace(tzinfo=zone).timestamp() for day in range(first, last + 2)]
    days = (np.arange(today, tomorrow, 60 * interval_minutes) for today, tomorrow in pairwise(midnights))
    edges: Vector = np.concatenate([*days, midnights[-1:]])
    return edges[np.searchsorted(edges, start, side="right") - 1 : np.searchsorted(edges, end) + 1]


def demand_weights(
    time: Vector, duration_s: Vector, interval_minutes: float, zone: tzinfo
) -> tuple[Indices, Indices, Vector, Indices]:
    """Mean imports as a sparse matrix on the rows' imports: (interval, row, weight), then each interval's month.

    An interval that the rows cover in part takes the mean of that part. Of those within one long row, one is kept.
    """
    rows = np.append(time, time[-1] + duration_s[-1])
    edges = np.clip(interval_edges(rows[0], rows[-1], interval_minutes, zone), rows[0], rows[-1])
    cuts = np.union1d(rows, edges)
    interval, row = (np.searchsorted(bounds, cuts[:-1], side="right") - 1 for bounds in (edges, rows))
    weight, month = np.diff(cuts) / np.diff(edges)[interval], months_of(edges[:-1], zone)
    repeats = (weight[1:] == 1) & (weight[:-1] == 1) & (np.diff(row) == 0) & (np.diff(month[interval]) == 0)
    keep = np.append(True, ~repeats)
    kept, renumbered = np.unique(interval[keep], return_inverse=True)
    return renumbered, row[keep], weight[keep], month[kept]


def monthly_peaks_kw(
    time: Vector, duration_s: Vector, grid_kw: Vector, interval_minutes: float, zone: tzinfo
) -> dict[str, float]:
    """Each month's highest mean import, in order of time."""
    rows = np.append(time, time[-1] + duration_s[-1])
    edges = np.clip(interval_edges(rows[0], rows[-1], interval_minutes, zone), rows[0], rows[-1])
    means = mean_over(rows, np.maximum(grid_kw, 0), edges)
    _, firsts = np.unique(months_of(edges[:-1], zone), return_index=True)
    peaks = np.maximum.reduceat(means, firsts).tolist()
    return {month_of(start, zone): peak for start, peak in zip(edges[firsts], peaks, strict=True)}


def demand_cost(site: Site, time: Vector, duration_s: Vector, grid_kw: Vector, month_peak_kw: float = 0) -> float:
    """The charge on these rows. `month_peak_kw` is already paid for, in the first month only."""
    if not site.grid or not site.grid.demand_charge_per_kw or not len(time):
        return 0.0
    first, *later = monthly_peaks_kw(time, duration_s, grid_kw, site.grid.demand_interval_minutes, site.zone).values()
    return site.grid.demand_charge_per_kw * (max(first - month_peak_kw, 0) + sum(later))
