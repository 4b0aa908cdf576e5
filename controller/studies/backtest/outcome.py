"""What a strategy cost, and what it left undone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from controller.planning.accounts import cost_parts, depreciation, fuel_used, start_count
from controller.planning.check.schedule import check
from controller.planning.horizon import Horizon
from controller.planning.schedule import Schedule
from controller.series.demand import month_of, monthly_peaks_kw, months_of
from controller.series.table import Vector
from controller.studies.backtest.loop import Run, Trial

WITHIN_ROWS = "within_rows"  # what a bound pays that no row's mean shows: the wear of cycling inside a row


@dataclass(frozen=True)
class Month:
    cost: float
    peak_kw: float
    unserved_kwh: float


@dataclass(frozen=True, eq=False)
class Outcome:
    cost: float
    cost_parts: Mapping[str, float]
    depreciation: float  # no part of the cost
    generated_kwh: float
    fuel_used: Mapping[str, float]  # by the units that name a fuel, in its unit
    start_count: int
    imported_kwh: float
    exported_kwh: float
    curtailed_kwh: float
    shed_kwh: float  # of load that has a price, which the cost includes
    unserved_kwh: float  # of critical load, which has none
    quota_missed_kwh: float
    heat_shortage_kwh: float
    final_soc_percent: Mapping[str, float]
    months: Mapping[str, Month]
    violation_hours: Mapping[str, float]  # by constraint, as the plans' checker finds them in what happened
    overruled_kwh: float
    incidents: Mapping[str, int]
    schedule: Schedule = field(repr=False)

    def __getitem__(self, key: str) -> Any:
        """So that `strategies[name]["cost"]` reads the same from the result as from its JSON."""
        return self.as_json()[key]

    def as_json(self) -> dict[str, Any]:
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "schedule"}
        return plain | {"months": {name: vars(month) for name, month in self.months.items()}}


def outcome_of(trial: Trial, run: Run, *, bound: float | None = None) -> Outcome:
    """With `bound`, units may have run for fractions of a row. That is then the cost, and the checker cannot judge."""
    site, window, schedule, hours = trial.site, trial.window, run.schedule, run.schedule.hours
    parts = cost_parts(site, schedule, window.buy_price, window.sell_price, trial.state)
    unplaced = 0.0 if bound is None else bound - sum(parts.values())
    parts[WITHIN_ROWS] = unplaced
    horizon = replace(Horizon.of(site, window, trial.state), free_end=True)
    broken: dict[str, set[int]] = {}
    for violation in check(horizon, schedule) if bound is None else ():
        broken.setdefault(violation.constraint, set()).update(violation.steps)
    broken.pop("end_charge", None)

    def kwh(powers_kw: list[Vector]) -> float:
        return sum(float(kw @ hours) for kw in powers_kw) + 0.0

    return Outcome(
        cost=sum(parts.values()),
        cost_parts=parts,
        depreciation=depreciation(site, schedule),
        generated_kwh=kwh([schedule.power_kw[name] for name in site.generators]),
        fuel_used=fuel_used(site, schedule),
        start_count=start_count(site, schedule, trial.state),
        imported_kwh=kwh([np.maximum(schedule.grid_kw, 0)]),
        exported_kwh=kwh([np.maximum(-schedule.grid_kw, 0)]),
        curtailed_kwh=kwh([kw - schedule.power_kw[name] for name, kw in horizon.available_kw.items()]),
        shed_kwh=kwh([kw for name, kw in schedule.shed_kw.items() if site.loads[name].shed]),
        unserved_kwh=kwh([unserved_kw(trial, schedule)]),
        quota_missed_kwh=_quota_missed_kwh(horizon, schedule),
        heat_shortage_kwh=kwh(list(schedule.heat_shortage_kw.values())),
        final_soc_percent={name: float(soc[-1]) for name, soc in schedule.soc_percent.items()},
        months=_shared_out(_months(trial, schedule), unplaced),
        violation_hours={constraint: float(hours[list(rows)].sum()) for constraint, rows in broken.items()},
        overruled_kwh=run.overruled_kwh,
        incidents=dict(run.incidents),
        schedule=schedule,
    )


def unserved_kw(trial: Trial, schedule: Schedule) -> Vector:
    critical = (kw for name, kw in schedule.shed_kw.items() if not trial.site.loads[name].shed)
    return sum(critical, np.zeros(len(schedule.time_s)))


def _quota_missed_kwh(horizon: Horizon, schedule: Schedule) -> float:
    missed_kwh = 0.0
    for name, load in horizon.site.loads.items():
        if load.flexible:
            delivered_kwh = np.add.reduceat(schedule.flexible_kw[name] * schedule.hours, horizon.days[0])
            missed_kwh += float(np.maximum(horizon.quotas_kwh(name, load.flexible) - delivered_kwh, 0).sum())
    return missed_kwh


def _months(trial: Trial, schedule: Schedule) -> dict[str, Month]:
    """A month's cost is the cost up to its end less that up to its start, so that the months add up exactly."""
    site, window = trial.site, trial.window
    interval_minutes = site.grid.demand_interval_minutes if site.grid else 60
    peaks_kw = monthly_peaks_kw(window.time, window.duration_s, schedule.grid_kw, interval_minutes, site.zone)
    firsts = np.unique(months_of(window.time, site.zone), return_index=True)[1].tolist()
    unserved_kwh = np.add.reduceat(unserved_kw(trial, schedule) * schedule.hours, firsts).tolist()
    months, before = {}, 0.0
    for first, stop, lost_kwh in zip(firsts, [*firsts[1:], len(window)], unserved_kwh, strict=True):
        prices = window.buy_price[:stop], window.sell_price[:stop]
        so_far = sum(cost_parts(site, _until(schedule, stop), *prices, trial.state).values())
        name = month_of(window.time[first], site.zone)
        months[name], before = Month(so_far - before, peaks_kw[name], lost_kwh), so_far
    return months


def _shared_out(months: Mapping[str, Month], cost: float) -> dict[str, Month]:
    weights = np.array([abs(month.cost) for month in months.values()]) + 1e-9
    shares = (cost * weights / weights.sum()).tolist()
    return {name: replace(m, cost=m.cost + share) for (name, m), share in zip(months.items(), shares, strict=True)}


def _until(schedule: Schedule, stop: int) -> Schedule:
    def cut(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: values[:stop] for name, values in value.items()}
        return None if value is None else value[:stop]

    return Schedule(**{each.name: cut(getattr(schedule, each.name)) for each in fields(Schedule)})
