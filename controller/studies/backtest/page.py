"""A back-test's HTML report."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from controller.series.clock import to_wall
from controller.series.table import Vector
from controller.studies.backtest.run import Backtest
from controller.studies.backtest.tables import tables, warnings
from controller.studies.report import COLOURS, Block, Figure, Text, bars, line, write_report

MOST_POINTS = 10_000  # a line; longer series are averaged
MOST_STORES = 6
FIRST_VIEW_DAYS = 14


def write_page(path: Path, result: Backtest) -> None:
    write_report(path, f"Back-test of {result.site}", _blocks(result))


def _blocks(result: Backtest) -> Iterator[Block]:
    yield Text(
        f"From {result.start} to {result.end}, in {result.rows:,} rows. At each row a strategy knew that "
        "row's measurements, the past, published prices and the weather columns. Hindsight knew everything, and is a "
        "bound that no controller can reach."
    )
    yield from (Text(f"Warning: {warning}.") for warning in warnings(result))
    costs, *others = tables(result)
    yield costs
    yield from _cost_figures(result)
    yield from others
    yield from _time_figures(result)
    for place, note in enumerate(result.notes):
        yield Text(note, "" if place else "Notes on the series")


def _cost_figures(result: Backtest) -> Iterator[Figure]:
    outcomes, names = result.strategies, list(result.strategies)
    parts = {
        part: [outcome.cost_parts[part] for outcome in outcomes.values()] for part in outcomes[names[0]].cost_parts
    }
    stacked = [
        bars(part.replace("_", " "), names, costs) for part, costs in parts.items() if np.any(np.round(costs, 2))
    ]
    yield Figure("Cost by part", stacked, y_title="cost", layout={"barmode": "relative", "showlegend": True})
    if len(months := list(outcomes[names[0]].months)) > 1:
        grouped = [bars(name, months, [m.cost for m in each.months.values()]) for name, each in outcomes.items()]
        yield Figure("Month by month", grouped, y_title="cost", layout={"xaxis": {"type": "category"}})


def _time_figures(result: Backtest) -> Iterator[Figure]:
    site, window = result.trial.site, result.trial.window
    schedules = {name: outcome.schedule for name, outcome in result.strategies.items()}
    firsts = np.arange(0, len(window), -(-len(window) // MOST_POINTS))
    times = to_wall(window.time[firsts], site.zone).astype("int64").astype("datetime64[s]")

    def figure(title: str, unit: str, columns: Mapping[str, Vector]) -> Figure:
        hours = np.add.reduceat(window.hours, firsts)
        traces = [
            line(
                name,
                times,
                (np.add.reduceat(values * window.hours, firsts) / hours).round(3),
                line={"width": 1.2, "shape": "hv", "color": COLOURS[place % len(COLOURS)]},
            )
            for place, (name, values) in enumerate(columns.items())
        ]
        # A year of rows is a blur, so the plot opens on its last days, with a slider over the whole.
        shown = np.array([max(times[0], times[-1] - np.timedelta64(FIRST_VIEW_DAYS, "D")), times[-1]])
        axis = {"range": shown, "rangeslider": {"thickness": 0.12}}
        return Figure(f"{title} ({site.timezone})", traces, y_title=unit, layout={"xaxis": axis, "showlegend": True})

    nothing = np.zeros(len(window))
    inputs = {"load": sum(window.load_kw.values(), nothing), "renewables": sum(window.available_kw.values(), nothing)}
    yield figure("Load and available renewables", "kW", inputs)
    if site.grid:
        yield figure("Price", "per kWh", {"buy": window.buy_price, "sell": window.sell_price})
        yield figure("Import", "kW", {name: schedule.grid_kw for name, schedule in schedules.items()})
    if site.generators:
        made = {name: sum((s.power_kw[unit] for unit in site.generators), nothing) for name, s in schedules.items()}
        yield figure("Generators' output", "kW", made)
    for store in [*site.batteries, *site.heat_stores][:MOST_STORES]:
        yield figure(f"Charge of {store}", "%", {name: each.soc_percent[store] for name, each in schedules.items()})
