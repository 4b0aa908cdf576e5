"""One column with no site to say what it is, as `mgcc series` shows it."""

from collections.abc import Mapping

import numpy as np
from pydantic import ValidationError

from controller.series import gaps
from controller.series.clock import iso_times
from controller.series.reader import Files
from controller.series.table import Mask, Series
from controller.series.units import known_unit
from controller.site.problems import InputError, Problem
from controller.site.series import ColumnFormat, SeriesFormat


def settings_from(options: Mapping[str, object]) -> SeriesFormat:
    """Errors name the command's options."""
    try:
        return SeriesFormat.model_validate(options)
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            message, _, fix = detail["msg"].removeprefix("Value error, ").partition("; ")
            problems.append(Problem(message, fix, place=f"--{detail['loc'][-1]}".replace("_", "-")))
        raise InputError(*problems) from None


def read_column(files: Files, name: str, settings: SeriesFormat) -> tuple[Series, Mask]:
    """The column without gaps, and which of its rows were filled. A log of events keeps its own times."""
    series = files.read({name: "--column"})[name]
    if series.regular:
        series = gaps.with_missing_rows(series)
    unit, stated = known_unit(series.unit), settings.columns.get(name) or ColumnFormat()
    if unit and unit.quantity == "price" and not stated.blank:
        series = _without_unpublished(series)
    missing = np.isnan(series.values)
    if stated.blank == "zero":
        series = gaps.as_zeros(series)
    elif unit and unit.quantity != "price" and series.kind != "counter" and not stated.blank:
        series = gaps.asleep_at_night(series)
    return gaps.filled(series, 60 * settings.max_gap_minutes), missing


def _without_unpublished(series: Series) -> Series:
    """An exchange's export of the present day or year ends in rows for prices that are not yet known."""
    end = int(np.flatnonzero(~np.isnan(series.values))[-1]) + 1
    if end == len(series.time):
        return series
    return series.take(slice(end)).noting(f"left out the last {len(series.time) - end} row(s), which have no price yet")


def as_result(series: Series, filled: Mask) -> dict[str, object]:
    return {
        "time": iso_times(series.time, series.zone),
        "values": series.values.tolist(),
        "unit": series.unit,
        "kind": series.kind,
        "step_s": float(np.median(series.duration_s)) if series.regular else None,
        "filled": iso_times(series.time[filled], series.zone),
        "notes": list(series.notes),
    }
