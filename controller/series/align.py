"""Columns from several files, at several steps, on one time axis."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np

from controller.series.cells import MAX_ROWS
from controller.series.clock import DAY_S, iso_time, span_text, to_wall
from controller.series.table import Series, Vector, mean_over
from controller.series.timeline import usual_step_s

_EPOCH = date(1970, 1, 1)
_IDLE = 0.02  # share of the peak below which a silent sensor is taken to have nothing to say


def end_of(series: Series) -> float:
    return float(series.time[-1] + series.duration_s[-1])


def edges_of(series: Series) -> Vector:
    return np.append(series.time, end_of(series))


def on_a_step(series: Series, max_gap_s: float) -> Series:
    """A log of events as means over a round step. Each value holds until the next, but not through a long silence."""
    if series.regular:
        return series
    step_s = max(usual_step_s(series.time), 60)
    events = edges_of(series)
    nearest = np.round(events / step_s) * step_s
    if (np.abs(events - nearest) <= 0.02 * step_s).all() and (np.diff(nearest) > 0).all():
        events = nearest  # a logger on a fixed step, whose stamps come a little early or late
    if (events[-1] - events[0]) / step_s > MAX_ROWS:
        raise series.error("its rows are spread over too long a time", "look for a mistyped year")
    first = round(events[0] / step_s)
    edges = np.arange(first, max(round(events[-1] / step_s), first + 1) + 1) * step_s
    size = np.abs(series.values)
    silent = (series.duration_s > max_gap_s + step_s) & (size > _IDLE * np.nanmax(size, initial=0))
    values = mean_over(events, np.where(silent, np.nan, series.values), edges)
    stepped = replace(series, time=edges[:-1], duration_s=np.diff(edges), values=values)
    return stepped.noting(
        f"its times are irregular; each value holds until the next, averaged over {span_text(step_s)}"
    )


def in_real_years(series: Series, beside: Sequence[Series]) -> Series:
    """A typical year, laid on the dates of the other columns; or, alone, on the year of its first row."""
    if not series.typical_year:
        return series
    days = to_wall(series.time, series.zone) // DAY_S
    by_date = {f"{_EPOCH + timedelta(day):%m-%d}": day for day in np.unique(days).tolist()}
    if "02-28" in by_date and "03-01" in by_date:
        by_date.setdefault("02-29", by_date["02-28"])
    real = [other.time for other in beside if not other.typical_year]
    first, last = (max(time[0] for time in real), min(time[-1] for time in real)) if real else series.time[[0, 0]]
    years = range(
        datetime.fromtimestamp(first, UTC).year - bool(real), datetime.fromtimestamp(last, UTC).year + 1 + bool(real)
    )
    calendar = np.arange(f"{years.start}", f"{max(years.stop, years.start + 1)}", dtype="datetime64[D]")
    pairs = [(by_date[text], day) for day in calendar if (text := str(day)[5:]) in by_date]
    pieces = [
        (rows := np.flatnonzero(days == old), series.time[rows] + (new.astype(int) - old) * DAY_S) for old, new in pairs
    ]
    moved = replace(
        series.take(np.concatenate([rows for rows, _ in pieces])), time=np.concatenate([time for _, time in pieces])
    )
    return replace(moved, typical_year=False).take(np.unique(moved.time, return_index=True)[1])


def common_edges(columns: Sequence[Series], leading: Sequence[Series]) -> tuple[Vector, list[str]]:
    """The time that all columns cover, cut at the rows of the finest of the `leading` ones."""
    late, early = max(columns, key=lambda series: series.time[0]), min(columns, key=end_of)
    start, end = float(late.time[0]), end_of(early)
    if start >= end:
        message = (
            f"it starts at {iso_time(start, late.zone)}, but '{early.name}' in {early.file} "
            f"ends at {iso_time(end, late.zone)}"
        )
        raise late.error(message, "give files that cover the same period")
    candidates = [edges_of(series) for series in [one for one in leading if one.regular] or leading or columns]
    finest = max((edges[(edges >= start) & (edges <= end)] for edges in candidates), key=len)
    edges = finest if len(finest) > 1 else np.array([start, end])
    notes = []
    if any(series.time[0] < start for series in leading):
        notes.append(f"the series starts at {iso_time(start, late.zone)}, where '{late.name}' in {late.file} does")
    if any(end_of(series) > end for series in leading):
        notes.append(f"the series ends at {iso_time(end, early.zone)}, where '{early.name}' in {early.file} does")
    return edges, notes
