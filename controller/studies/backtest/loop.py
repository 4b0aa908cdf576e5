"""One strategy in closed loop: plant, plan, the daemon's own step and guard, and the plant again."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from controller.control.guard import guard
from controller.control.memory import Memory
from controller.control.restart import seeded
from controller.control.snapshot import Snapshot
from controller.control.step import step
from controller.dispatch.state import State
from controller.planning.forecast.known import published_at, spot_prices
from controller.planning.forecast.site import forecast
from controller.planning.genetic import genetic
from controller.planning.plan import Plan
from controller.planning.predictive.plan import predictive_plan
from controller.planning.schedule import Schedule
from controller.series.clock import DAY_S, iso_time
from controller.series.demand import month_of
from controller.series.site import SiteSeries
from controller.site.problems import RunError
from controller.site.schema import Site
from controller.studies.backtest.plant import RowPlant


@dataclass(frozen=True, eq=False)
class Trial:
    """What every strategy is given alike. Rows before `first` are history, and from `stop` on only read ahead."""

    site: Site
    series: SiteSeries
    first: int
    stop: int
    state: State

    @property
    def window(self) -> SiteSeries:
        return self.series[self.first : self.stop]

    def past(self, row: int) -> SiteSeries:
        """The history that a planner has during `row`, whose measurements it knows."""
        oldest_s = self.series.time[row] - self.site.planning.history_days * DAY_S
        return self.series[self.series.row_at(oldest_s) : row + 1]


@dataclass(frozen=True, eq=False)
class Run:
    schedule: Schedule
    overruled_kwh: float = 0.0
    incidents: Counter[str] = field(default_factory=Counter)  # rows with a failed plan, a refused write and the like


def closed_loop(trial: Trial, strategy: str, on_row: Callable[[int, int], None]) -> Run:
    site, series = _site_for(trial.site, strategy, trial.series.step_s), trial.series
    plant, memory = RowPlant(site, trial.window, trial.state), seeded(site, trial.state)
    planner, plan, incidents = PLANNERS.get(strategy), None, Counter[str]()
    interval_s = DAY_S if strategy == "genetic" else 60 * site.planning.interval_minutes
    plan_due_s, columns = -np.inf, spot_prices(site)
    for row in range(trial.first, trial.stop):
        now_s = float(series.time[row])
        if planner and now_s >= plan_due_s:
            state = replace(plant.state(), month_peak_kw=_month_peak_kw(trial, row, memory, plant.last_grid_kw))
            plan_due_s = now_s + interval_s
            try:
                plan = planner(trial, row, state)
            except RunError as error:  # as in the daemon, the last plan and then the rules carry on
                incidents[f"a plan failed: {error}"] += 1
        snapshot = Snapshot(
            now_s,
            now_s - float(series.time[trial.first]),
            plant.readings(),
            dispatch_due=True,
            row_s=float(series.duration_s[row]),
            **{key: float(getattr(series, key)[row]) for key in columns},  # type: ignore[arg-type]
        )
        memory, decision = step(site, memory, snapshot, plan)
        if decision.targets is None:
            raise RunError(f"{strategy} made no dispatch at {iso_time(now_s, site.zone)}: {decision.mode_reason}")
        refused = [refusal.write for refusal in guard(site, snapshot, decision).refusals]
        incidents.update(f"the guard refused {write.point} of {write.asset}" for write in refused)
        unmoved = {write.asset for write in refused if write.point.endswith("_ref_kw")}
        plant.follow(decision.targets, unmoved, decision.master)
        if decision.wants_plan and strategy == "predictive":
            plan_due_s = now_s
        on_row(row + 1 - trial.first, trial.stop - trial.first)
    return Run(plant.schedule(), plant.overruled_kwh, incidents + plant.breaches)


def _site_for(site: Site, strategy: str, row_s: float) -> Site:
    rule = "dongao_rules" if strategy == "genetic" else strategy
    return site.changed(
        control=site.control.model_copy(update={"write": True, "cycle_s": row_s, "dispatch_interval_s": row_s}),
        planning=site.planning.model_copy(update={"strategy": rule}),
    )


def _month_peak_kw(trial: Trial, row: int, memory: Memory, last_grid_kw: float) -> float:
    """The controller's own figure, and the last row's import, which its step has yet to book."""
    site, time = trial.site, trial.series.time
    if site.grid is None or row == trial.first:
        return trial.state.month_peak_kw or 0.0
    if month_of(time[row], site.zone) != month_of(time[row - 1], site.zone):
        return 0.0
    fills_an_interval = trial.series.duration_s[row - 1] >= 60 * site.grid.demand_interval_minutes
    return max(memory.accounts.month_peak_kw, last_grid_kw if fills_an_interval else 0.0)


def _predictive(trial: Trial, row: int, state: State) -> Plan:
    now_s = float(trial.series.time[row])
    return predictive_plan(trial.site, trial.past(row), published_at(trial.site, trial.series, now_s), state, now_s)


def _genetic(trial: Trial, row: int, state: State) -> Plan:
    """The paper's day-ahead tuning, on the same forecast that `predictive` has."""
    site, now_s = trial.site, float(trial.series.time[row])
    ahead = forecast(site, trial.past(row), published_at(site, trial.series, now_s), state, now_s).expected(site)
    return genetic(site, ahead.between(end=now_s + DAY_S), state, seed=0)


PLANNERS: dict[str, Callable[[Trial, int, State], Plan]] = {"predictive": _predictive, "genetic": _genetic}
