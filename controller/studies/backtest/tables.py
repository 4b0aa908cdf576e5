"""A back-test's result as tables, for the terminal and the report alike, and as a trace."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from controller.series.clock import iso_times
from controller.series.table import Vector
from controller.series.writer import write_csv
from controller.studies.backtest.accuracy import BAND_PERCENT
from controller.studies.backtest.loop import Trial
from controller.studies.backtest.outcome import Outcome, unserved_kw
from controller.studies.backtest.run import Backtest
from controller.studies.report import Cell, Table

BASELINE = "load_following"
NOTICEABLE = 0.05  # less than this is shown as zero


def tables(result: Backtest) -> list[Table]:
    every = [_costs(result), _operation(result), _months(result), _peaks(result), _forecasts(result)]
    return [table for table in every if table.rows]


def warnings(result: Backtest) -> Iterator[str]:
    """What the costs alone would hide."""
    for name, outcome in result.strategies.items():
        if outcome.unserved_kwh > NOTICEABLE:
            yield f"{name} left {outcome.unserved_kwh:,.1f} kWh of critical load unserved, which its cost does not show"
        if outcome.quota_missed_kwh > NOTICEABLE:
            yield f"{name} missed daily quotas by {outcome.quota_missed_kwh:,.1f} kWh, which its cost does not show"
        for incident, count in outcome.incidents.items():
            yield f"{name}, in {count:,} row(s): {incident}"


def write_trace(path: Path, result: Backtest) -> None:
    """One row for each strategy and time."""
    trial = result.trial
    columns = {name: _trace_columns(trial, outcome) for name, outcome in result.strategies.items()}
    times = iso_times(trial.window.time, trial.site.zone)
    rows = (
        (time, name, *values)
        for name, own in columns.items()
        for time, values in zip(times, np.column_stack(list(own.values())).round(6).tolist(), strict=True)
    )
    write_csv(path, ["time", "strategy", *next(iter(columns.values()))], rows)


def _trace_columns(trial: Trial, outcome: Outcome) -> dict[str, Vector]:
    site, window, schedule = trial.site, trial.window, outcome.schedule
    columns = {"grid_kw": schedule.grid_kw, "unserved_kw": unserved_kw(trial, schedule)}
    if site.grid:
        columns |= {"buy_price": window.buy_price, "sell_price": window.sell_price}
    nothing = np.zeros(len(window))
    for field, by_name in {
        "load_kw": {**window.load_kw, **schedule.flexible_kw},
        "available_kw": window.available_kw,
        "power_kw": schedule.power_kw,
        "running": schedule.running,
        "soc_percent": schedule.soc_percent,
        "shed_kw": {name: schedule.shed_kw.get(name, nothing) for name, load in site.loads.items() if load.shed},
        "heat_kw": {**window.heat_kw, **schedule.heat_kw},
        "heat_shortage_kw": schedule.heat_shortage_kw,
    }.items():
        columns |= {f"{field}.{name}": by_name[name] for name in sorted(by_name)}
    return columns


def _row(result: Backtest, label: str, value: Callable[[Outcome], float], *, always: bool = False) -> list[list[Cell]]:
    """No row where it would hold only zeros."""
    values = [value(outcome) for outcome in result.strategies.values()]
    return [[label, *values]] if always or any(abs(each) > NOTICEABLE for each in values) else []


def _costs(result: Backtest) -> Table:
    rows = []
    for part in next(iter(result.strategies.values())).cost_parts:
        rows += _row(result, part.replace("_", " "), lambda outcome, part=part: outcome.cost_parts[part])  # type: ignore[misc]
    rows += _row(result, "cost", lambda outcome: outcome.cost, always=True)
    if (baseline := result.strategies.get(BASELINE)) and baseline.cost and len(result.strategies) > 1:
        label = f"saving on {BASELINE}, %"
        rows += _row(result, label, lambda each: 100 * (baseline.cost - each.cost) / abs(baseline.cost), always=True)
    rows += _row(result, "depreciation, not in the cost", lambda outcome: outcome.depreciation)
    return Table("Cost", ["", *result.strategies], rows)


def _operation(result: Backtest) -> Table:
    outcomes = list(result.strategies.values())
    rows = [
        *_row(result, "unserved critical load, kWh", lambda outcome: outcome.unserved_kwh, always=True),
        *_row(result, "priced shedding, kWh", lambda outcome: outcome.shed_kwh),
        *_row(result, "daily quota missed, kWh", lambda outcome: outcome.quota_missed_kwh),
        *_row(result, "heat shortage, kWh", lambda outcome: outcome.heat_shortage_kwh),
        *_row(result, "imported, kWh", lambda outcome: outcome.imported_kwh),
        *_row(result, "exported, kWh", lambda outcome: outcome.exported_kwh),
        *_row(result, "generators' output, kWh", lambda outcome: outcome.generated_kwh),
        *_row(result, "starts", lambda outcome: outcome.start_count),
        *_row(result, "curtailed, kWh", lambda outcome: outcome.curtailed_kwh),
        *_row(result, "orders not followed, kWh", lambda outcome: outcome.overruled_kwh),
    ]
    rows += [[f"fuel of {name}", *(each.fuel_used[name] for each in outcomes)] for name in outcomes[0].fuel_used]
    for name in outcomes[0].final_soc_percent:
        rows.append([f"final charge of {name}, %", *(each.final_soc_percent[name] for each in outcomes)])
    for broken in sorted({constraint for each in outcomes for constraint in each.violation_hours}):
        label = f"hours in breach: {broken.replace('_', ' ')}"
        rows.append([label, *(each.violation_hours.get(broken, 0.0) for each in outcomes)])
    return Table("Operation", ["", *result.strategies], rows, decimals=1)


def _months(result: Backtest) -> Table:
    rivals = [name for name in result.strategies if name != "hindsight"]
    months = list(next(iter(result.strategies.values())).months)
    rows: list[list[Cell]] = []
    for month in months if len(months) > 1 else ():
        costs = {name: outcome.months[month].cost for name, outcome in result.strategies.items()}
        least = min((costs[name] for name in rivals), default=0.0)
        winners = [name for name in rivals if costs[name] < least + 0.005]
        rows.append([month, *costs.values(), "" if winners == rivals else ", ".join(winners)])
    return Table("Cost by month", ["month", *result.strategies, "cheapest"], rows)


def _peaks(result: Backtest) -> Table:
    outcomes, grid = list(result.strategies.values()), result.trial.site.grid
    months = outcomes[0].months if grid and grid.demand_charge_per_kw else ()
    rows: list[list[Cell]] = [[month, *(each.months[month].peak_kw for each in outcomes)] for month in months]
    return Table("Peak import by month, kW", ["month", *result.strategies], rows, decimals=1)


def _forecasts(result: Backtest) -> Table:
    headings = ["", "hours ahead", "forecast", "persistence", "same time yesterday", f"in the {BAND_PERCENT}% band, %"]
    rows: list[list[Cell]] = [
        [a.quantity, a.lead_h, a.error, a.persistence_error, a.daily_persistence_error, round(a.within_band_percent)]
        for a in result.forecasts
    ]
    return Table("Forecast error, root mean square", headings, rows, decimals=3)
