"""A back-test: every strategy on the same rows, from the same state."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from controller.dispatch.state import State, state_from
from controller.planning.guide import applicable_rules
from controller.planning.horizon import Horizon, starting_state
from controller.planning.optimise import optimise
from controller.planning.wires import Wires
from controller.series.clock import iso_time, parse_time
from controller.series.site import PRICES, SiteSeries, read_site_series
from controller.site.problems import InputError, Problem, RunError, suggest
from controller.site.schema import Site
from controller.studies.backtest.accuracy import Accuracy, forecast_accuracy
from controller.studies.backtest.loop import Run, Trial, closed_loop
from controller.studies.backtest.outcome import Outcome, outcome_of

STRATEGIES = ("predictive", "load_following", "dongao_rules", "genetic", "diesel_master", "hindsight")
EXACT_HINDSIGHT_ROWS = 30

Progress = Callable[[str, int, int], None]  # the strategy, rows done, and rows in all


@dataclass(frozen=True, eq=False)
class Backtest:
    trial: Trial = field(repr=False)
    strategies: Mapping[str, Outcome]
    forecasts: Sequence[Accuracy]

    @property
    def site(self) -> str:
        return self.trial.site.name

    @property
    def rows(self) -> int:
        return len(self.trial.window)

    @property
    def notes(self) -> list[str]:
        return list(self.trial.series.notes)

    @property
    def start(self) -> str:
        return iso_time(self.trial.window.time[0], self.trial.site.zone)

    @property
    def end(self) -> str:
        return iso_time(self.trial.window.end, self.trial.site.zone)

    def as_json(self) -> dict[str, Any]:
        return {
            "site": self.site,
            "start": self.start,
            "end": self.end,
            "rows": self.rows,
            "strategies": {name: outcome.as_json() for name, outcome in self.strategies.items()},
            "forecasts": [asdict(accuracy) for accuracy in self.forecasts],
            "notes": self.notes,
        }


def backtest(
    site: Site,
    series: SiteSeries | Sequence[Path | str] | Path | str,
    state: State | Mapping[str, object] | None = None,
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    strategies: Sequence[str] | str | None = None,
    progress: Progress = lambda strategy, done, rows: None,
) -> Backtest:
    """Rows before `start` are history, and `end` is exclusive. By default every strategy that applies is run."""
    names = _chosen(site, [strategies] if isinstance(strategies, str) else strategies)
    if not isinstance(series, SiteSeries):
        series = read_site_series(site, series, causal=True)
    if not isinstance(state, State | None):
        state = state_from(site, state, complete=False)
    trial = _trial(site, series, starting_state(site, state), start, end)
    rows, outcomes = trial.stop - trial.first, {}
    for name in names:
        progress(name, 0, rows)
        if name == "hindsight":
            outcomes[name] = _hindsight(trial)
            progress(name, rows, rows)
        else:
            outcomes[name] = outcome_of(trial, closed_loop(trial, name, partial(progress, name)))
    return Backtest(trial, outcomes, forecast_accuracy(trial) if "predictive" in names else [])


def _chosen(site: Site, asked: Sequence[str] | None) -> list[str]:
    applicable = ["predictive", *applicable_rules(site), "hindsight"]
    asked = [name.strip().lower().replace("-", "_") for name in asked or ()]
    for name in asked:
        if name not in STRATEGIES:
            raise InputError(Problem(f"there is no strategy '{name}'", suggest(name, STRATEGIES), place="--strategy"))
        if name not in applicable:
            message = f"{name} is for a stand-alone site with generators and batteries, and does not apply to this one"
            raise InputError(Problem(message, f"use one of {', '.join(applicable)}", place="--strategy"))
    return list(dict.fromkeys(asked or applicable))


def _trial(site: Site, series: SiteSeries, state: State, start: str | date | None, end: str | date | None) -> Trial:
    start_s = -np.inf if start is None else parse_time(str(start), site.zone, "--from")
    end_s = np.inf if end is None else parse_time(str(end), site.zone, "--to")
    if start_s >= end_s:
        raise InputError(Problem(f"{end} is not after {start}", "give a later end; it is exclusive", place="--to"))
    first, stop = np.searchsorted(series.time, [start_s, end_s]).tolist()
    covered = f"the series runs from {iso_time(series.time[0], site.zone)} to {iso_time(series.end, site.zone)}"
    if first == stop:
        raise InputError(Problem("no row starts in the time asked for", covered, place="--from, --to"))
    if -np.inf < start_s <= series.time[0] - series.step_s or series.end + series.step_s <= end_s < np.inf:
        series = replace(series, notes=(*series.notes, f"{covered}, so only a part of the time asked for is tested"))
    # A state's prices and schedule stand for the site's, for every strategy alike.
    stated = {key: value for key in PRICES if (value := getattr(state, key)) is not None}
    if stated and site.grid:
        site = site.changed(grid=site.grid.model_copy(update=stated))
        series = replace(series, **{key: np.full(len(series), value) for key, value in stated.items()})  # type: ignore[arg-type]
    return Trial(site, series, first, stop, replace(state, buy_price=None, sell_price=None, schedule_kw=None))


def _hindsight(trial: Trial) -> Outcome:
    """The proven optimum of a short time, and otherwise a bound: on lossless wires, and as a rule in fractions."""
    site = trial.site
    free = {
        section: {name: store.model_copy(update={"end_soc_percent": None}) for name, store in stores.items()}
        for section, stores in (("batteries", site.batteries), ("heat_stores", site.heat_stores))
    }
    best = partial(optimise, site.changed(**free), trial.window, trial.state, free_end=True)
    if len(trial.window) <= EXACT_HINDSIGHT_ROWS and (plan := best(gap_percent=0.01)).status != "feasible":
        return outcome_of(trial, Run(plan))
    if Horizon.of(site, trial.window, trial.state).selling_pays_more.any():
        # Fractions would buy and sell in the same row, for a profit so large that the bound would say nothing.
        with suppress(RunError):  # no plan in time; the loose bound is still a bound
            plan = best(wires=Wires())
            if plan.lower_bound is not None:
                return outcome_of(trial, Run(plan), bound=plan.lower_bound)
    plan = best(integer_steps=0, wires=Wires())
    return outcome_of(trial, Run(plan), bound=plan.lower_bound)
