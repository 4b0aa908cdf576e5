"""Keeps a plan, and the published prices and weather, fresh. The work is the worker's; the cycle only looks."""

import asyncio
from collections.abc import Callable, Iterable
from math import inf
from pathlib import Path
from typing import Any

import structlog

from controller.dispatch.state import State
from controller.history.cycles import stored_batches, stored_site
from controller.history.database import reading
from controller.history.past import recorded_series
from controller.planning.forecast.known import Published
from controller.planning.plan import Plan
from controller.runtime.clock import Clock
from controller.runtime.worker import Worker, WorkerFailed
from controller.series.clock import DAY_S
from controller.site.problems import InputError, RunError
from controller.site.schema import Site

log = structlog.get_logger()

FAILED, FEEDS = "planner: failed", "feeds: not read"
REST_S = 5.0  # real time between plans, however often the plant surprises
LONGEST_REST_S = 300.0  # after failures in a row
ALLOWANCE_S = 60.0  # beyond the solver's own limit: for imports, history and forecasts at low priority


class Planner:
    def __init__(self, data_dir: Path, clock: Clock) -> None:
        self.plan: Plan | None = None
        self.published = Published()
        self.worker = Worker()
        self.alarms: dict[str, str] = {}
        self._data_dir = data_dir
        self._clock = clock
        self._task: asyncio.Task[None] | None = None
        self._wanted = True
        self._era = 0  # an answer that was asked for in an earlier one is dropped
        self._rest_s = REST_S
        self._rest_until_s = -inf

    @property
    def busy(self) -> bool:
        return self._task is not None and not self._task.done()

    def request(self) -> None:
        self._wanted = True

    def start_again(self, meanwhile: Plan | None = None) -> None:
        """The site or the clock has changed, so what is being planned no longer applies."""
        self.plan, self._era, self._wanted, self._rest_until_s = meanwhile, self._era + 1, True, -inf
        self.alarms.clear()

    def carry_over(self, plan: Plan | None, made_for: Site, site: Site) -> None:
        """The old plan serves until there is a new one, or the rules would swing the batteries for a few seconds."""
        self.start_again(plan if needs_plans(site) and _steered(made_for) == _steered(site) else None)

    def recall(self, site: Site, last_cycle_s: float) -> None:
        """Take up the plan that the last run was following."""
        if not needs_plans(site):
            return
        try:
            with reading(self._data_dir) as database:
                for batch in stored_batches(database, last_cycle_s, last_cycle_s + 1):
                    self.carry_over(batch.plan, stored_site(batch.site_json), site)
        except Exception:  # whatever is wrong with history, control must start
            log.exception("the last plan could not be read, so the rules serve until the next")

    def tend(self, site: Site, state_now: Callable[[], State | None]) -> None:
        """Start work if it is wanted. Until the plant's state is known only the feeds are read."""
        if self._wanted and not self.busy and self._clock.device_s() >= self._rest_until_s:
            state = state_now() if needs_plans(site) else None
            self._wanted = needs_plans(site) and state is None
            if state or site.planning.feeds:
                self._task = asyncio.create_task(self._refresh(site, state, self._era))

    def values_at(self, keys: Iterable[str], time_s: float) -> dict[str, float]:
        """Those of the named prices or weather quantities that a feed has given for this time."""
        known = (key for key in keys if key in self.published.tracks)
        return {key: value for key in known if (value := self.published.value_at(key, time_s)) is not None}

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        await self.worker.close()

    async def _refresh(self, site: Site, state: State | None, era: int) -> None:
        try:
            await self._read_feeds(site)
            if state:
                arguments = site, self._data_dir, self.published, state, self._clock.time_s()
                plan = await self.worker.call(_make_plan, *arguments, within_s=site.planning.time_limit_s + ALLOWANCE_S)
                if era == self._era:
                    self.plan = Plan.from_json(plan)
                    log.info(
                        "plan", status=self.plan.status, cost=round(self.plan.cost, 2), steps=len(self.plan.time_s)
                    )
        except WorkerFailed as error:
            self.alarms[FAILED] = f"No new plan: {error}. The last one serves until it expires, and then the rules."
            self._rest_until_s = self._clock.device_s() + self._rest_s
            self._wanted, self._rest_s = True, min(2 * self._rest_s, LONGEST_REST_S)
        else:
            self.alarms.pop(FAILED, None)
            self._rest_until_s, self._rest_s = self._clock.device_s() + REST_S, REST_S

    async def _read_feeds(self, site: Site) -> None:
        if not site.planning.feeds:
            self.published = Published()
        else:
            within_s = sum(feed.timeout_s for feed in site.planning.feeds) + ALLOWANCE_S
            self.published = await self.worker.call(
                _read_feeds, site, self._data_dir, self._clock.time_s(), within_s=within_s
            )
        self.alarms.pop(FEEDS, None)
        if self.published.notes:
            self.alarms[FEEDS] = " ".join(self.published.notes)


def needs_plans(site: Site) -> bool:
    return site.planning.strategy == "predictive" and site.links_intervals


def _steered(site: Site) -> tuple[object, ...]:
    """What a plan's guidance names."""
    committed = {name for name, unit in site.generators.items() if unit.commitment}
    flexible = {name: load.flexible for name, load in site.loads.items()}
    formers = {name: unit.grid_forming for name, unit in site.units.items()}
    return site.name, site.grid is None, committed, flexible, formers, set(site.batteries), set(site.heat_stores)


# These two run in the worker, which alone loads the series reader and the solver.


def _read_feeds(site: Site, data_dir: Path, now_s: float) -> Published:
    from controller.planning.forecast.feeds import read_feeds

    return read_feeds(site, data_dir / "feeds.json", now_s)


def _make_plan(site: Site, data_dir: Path, published: Published, state: State, now_s: float) -> dict[str, Any]:
    """As JSON, so that the daemon follows exactly the plan that history stores."""
    from controller.planning.predictive.plan import predictive_plan

    try:
        with reading(data_dir) as database:
            past = recorded_series(database, site, now_s - site.planning.history_days * DAY_S, now_s)
    except (InputError, RunError):
        past = None  # the recorder has its own alarm for this, and forecasts work without history
    return predictive_plan(site, past, published, state, now_s).as_json()
