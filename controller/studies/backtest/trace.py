"""A back-test as CSV, with one row for each time, so that a script or a chart can take a column as it stands."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from controller.planning.schedule import Schedule
from controller.series.clock import iso_times
from controller.series.table import Vector
from controller.series.writer import write_csv
from controller.studies.backtest.loop import Trial
from controller.studies.backtest.outcome import unserved_kw
from controller.studies.backtest.run import Backtest


def write_trace(path: Path, result: Backtest) -> None:
    """The first strategy's columns have plain names, and each other's start with its name."""
    trial, (first, *others) = result.trial, result.strategies
    columns = _done(trial, result.strategies[first].schedule) | _given(trial)
    for name in others:
        columns |= {f"{name}.{key}": values for key, values in _done(trial, result.strategies[name].schedule).items()}
    times, table = iso_times(trial.window.time, trial.site.zone), np.column_stack(list(columns.values())).round(6)
    rows = ((time, first, *values.tolist()) for time, values in zip(times, table, strict=True))
    write_csv(path, ["time", "strategy", *columns], rows)


def _given(trial: Trial) -> dict[str, Vector]:
    window = trial.window
    prices = {"buy_price": window.buy_price, "sell_price": window.sell_price} if trial.site.grid else {}
    return prices | _by_asset(load_kw=window.load_kw, available_kw=window.available_kw, heat_load_kw=window.heat_kw)


def _done(trial: Trial, schedule: Schedule) -> dict[str, Vector]:
    site, nothing = trial.site, np.zeros(len(schedule.time_s))
    columns = {"grid_kw": schedule.grid_kw, "unserved_kw": unserved_kw(trial, schedule)}
    if site.network:
        columns["losses_kw"] = nothing if schedule.losses_kw is None else schedule.losses_kw
    return columns | _by_asset(
        power_kw=schedule.power_kw,
        running=schedule.running,
        soc_percent=schedule.soc_percent,
        flexible_kw=schedule.flexible_kw,
        shed_kw={name: schedule.shed_kw.get(name, nothing) for name, load in site.loads.items() if load.shed},
        heat_kw=schedule.heat_kw,
        heat_shortage_kw=schedule.heat_shortage_kw,
    )


def _by_asset(**fields: Mapping[str, Vector]) -> dict[str, Vector]:
    return {f"{field}.{name}": by_name[name] for field, by_name in fields.items() for name in sorted(by_name)}
