"""Missing values: short gaps are filled and reported, and long ones refused."""

from dataclasses import replace

import numpy as np

from controller.series.cells import MAX_ROWS
from controller.series.clock import DAY_S, HOUR_S, iso_time, span_text
from controller.series.table import Indices, Mask, Series, how_to_state, mean_over

_LONGEST_NIGHT_S = 20 * HOUR_S
_DUSK = 0.1  # share of the peak below which an inverter may be going to sleep
_DARK = 0.005  # and the most that it shows in the dead of night, when a load still draws something


def runs(mask: Mask) -> Indices:
    """The first row of each run of True, and the row after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def with_missing_rows(series: Series) -> Series:
    """A NaN row for each that the file leaves out; one in all for a hole of over a day, which may be years long."""
    room = np.diff(series.time, append=series.time[-1]) - series.duration_s
    room[(room < 1e-3) | (series.typical_year & (room > 300 * DAY_S))] = 0
    added = np.where(room > 0, np.clip(np.round(room / series.duration_s), 1, None), 0)
    added = np.where((room > DAY_S) & (added > 1000), 1, added).astype(int)
    if not added.any():
        return series
    if added.sum() > MAX_ROWS:
        raise series.error(f"more than {MAX_ROWS:,} rows are missing", "export it again without the holes")
    source = np.repeat(np.arange(len(added)), added + 1)
    nth = np.arange(len(source)) - np.searchsorted(source, source)
    size = (room / np.maximum(added, 1))[source]
    time = series.time[source] + np.where(nth > 0, series.duration_s[source] + (nth - 1) * size, 0)
    duration_s = np.where(nth > 0, size, series.duration_s[source])
    return replace(series, time=time, duration_s=duration_s, values=np.where(nth > 0, np.nan, series.values[source]))


def as_zeros(series: Series) -> Series:
    blank = np.isnan(series.values)
    zeros = replace(series, values=np.where(blank, 0, series.values))
    return zeros.noting(f"read {blank.sum()} row(s) without a value as 0, as stated") if blank.any() else series


def asleep_at_night(series: Series, longer_than_s: float = 0) -> Series:
    """A solar inverter logs nothing while it sleeps, and that is a real zero.

    Such a gap fades in and out, and lies at times of day when the days around it show next to nothing.
    """
    values, time = series.values.copy(), series.time
    gaps, nights = runs(np.isnan(values)), 0
    dim = _DUSK * np.nanmax(values, initial=0)
    for first, after in gaps if dim else ():
        length_s = series.duration_s[first:after].sum()
        beside = series.values[[row for row in (first - 1, after) if 0 <= row < len(values)]]
        at_edge = len(beside) < 2
        if (
            not max(longer_than_s, 0 if at_edge else 3 * HOUR_S) < length_s <= _LONGEST_NIGHT_S
            or (abs(beside) > dim).any()
        ):
            continue
        near = slice(*np.searchsorted(time, time[first] + np.array([-3, 3]) * DAY_S))
        share = (time[near] - time[first]) % DAY_S / length_s  # of the way through the gap, by time of day
        ceiling = np.where((share > 1 / 3) & (share < 2 / 3) & (not at_edge), dim * _DARK / _DUSK, dim)
        if not (series.values[near] > ceiling)[share < 1].any():
            values[first:after], nights = 0, nights + 1
    if not nights:
        return series
    count = int(np.isnan(series.values).sum() - np.isnan(values).sum())
    return replace(series, values=values).noting(
        f"read {count} row(s) without a value as 0: an inverter asleep at night"
    )


def filled(series: Series, max_gap_s: float, *, causal: bool = False) -> Series:
    """A straight line across each gap; or, if `causal`, the value before it, which gives nothing later away."""
    missing = np.isnan(series.values)
    if not missing.any():
        return series
    gaps = runs(missing)
    elapsed = np.append(0, np.cumsum(series.duration_s))
    lengths = elapsed[gaps[:, 1]] - elapsed[gaps[:, 0]]
    if (too_long := lengths > max_gap_s + 1e-3).any() or missing.all():
        first = gaps[gap := too_long.argmax(), 0]
        start, end = (iso_time(series.time[first] + shift, series.zone) for shift in (0, lengths[gap]))
        more = f", and {too_long.sum() - 1} more such gap(s)" if too_long.sum() > 1 else ""
        raise series.error(
            f"a gap of {span_text(lengths[gap])} with no usable value, from {start} to {end}{more}",
            f"supply the values, or allow gaps longer than {span_text(max_gap_s)}: {how_to_state('max_gap_minutes=N')}",
        )
    known = np.flatnonzero(~missing)
    if causal:
        values = series.values[np.maximum.accumulate(np.where(missing, known[0], np.arange(len(missing))))]
    else:
        values = np.where(missing, np.interp(elapsed[:-1], elapsed[known], series.values[known]), series.values)
    if series.estimate is not None and not causal:
        edges = np.append(series.time, series.time[-1] + series.duration_s[-1])
        spread = mean_over(*series.estimate, edges)
        values = np.where(missing & ~np.isnan(spread), spread, values)
    starts = ", ".join(iso_time(series.time[first], series.zone) for first in gaps[:3, 0])
    return replace(series, values=values).noting(
        f"filled {missing.sum()} missing value(s) {'with the one before' if causal else 'by interpolation'}, "
        f"in {len(gaps)} gap(s) of up to {span_text(lengths.max())}, at {starts}{', ...' if len(gaps) > 3 else ''}"
    )
