"""A back-test's result as tables, for the terminal and the report alike."""

from collections.abc import Iterator

from controller.studies.backtest.accuracy import BAND_PERCENT
from controller.studies.backtest.run import Backtest
from controller.studies.report import Cell, Table

BASELINE = "load_following"
NOTICEABLE = 0.05  # less than this is shown as zero
OPERATION_LABELS = {
    "shed_kwh": "priced shedding, kWh",
    "quota_missed_kwh": "daily quota missed, kWh",
    "heat_shortage_kwh": "heat shortage, kWh",
    "imported_kwh": "imported, kWh",
    "exported_kwh": "exported, kWh",
    "generated_kwh": "generators' output, kWh",
    "start_count": "starts",
    "curtailed_kwh": "curtailed, kWh",
    "overruled_kwh": "orders not followed, kWh",
}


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


def _unless_zero(label: str, values: list[float]) -> list[list[Cell]]:
    return [[label, *values]] if any(abs(each) > NOTICEABLE for each in values) else []


def _costs(result: Backtest) -> Table:
    outcomes, rows = list(result.strategies.values()), list[list[Cell]]()
    for part in outcomes[0].cost_parts:
        rows += _unless_zero(part.replace("_", " "), [each.cost_parts[part] for each in outcomes])
    rows.append(["cost", *(each.cost for each in outcomes)])
    baseline = result.strategies.get(BASELINE)
    if baseline and abs(baseline.cost) > NOTICEABLE and len(outcomes) > 1:
        savings = [100 * (baseline.cost - each.cost) / abs(baseline.cost) for each in outcomes]
        rows.append([f"saving on {BASELINE}, %", *savings])
    rows += _unless_zero("depreciation, not in the cost", [each.depreciation for each in outcomes])
    return Table("Cost", ["", *result.strategies], rows)


def _operation(result: Backtest) -> Table:
    outcomes = list(result.strategies.values())
    rows: list[list[Cell]] = [["unserved critical load, kWh", *(each.unserved_kwh for each in outcomes)]]
    for field, label in OPERATION_LABELS.items():
        rows += _unless_zero(label, [getattr(each, field) for each in outcomes])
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
