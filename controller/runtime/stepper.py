"""Calls the pure step and the guard so that neither a slow solver nor a fault of ours can stop the cycle."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import structlog

from controller.control.decision import Decision
from controller.control.guard import guard
from controller.control.memory import Memory
from controller.control.snapshot import Snapshot
from controller.control.step import hold, may_run_long, step
from controller.history.cycles import Cycle
from controller.planning.plan import Plan
from controller.site.schema import Site
from drivers.readings import Write

log = structlog.get_logger()


class Stepper:
    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        self._thread = ThreadPoolExecutor(1, "dispatch")
        self._overrun: tuple[Site, Future[tuple[Memory, Decision]]] | None = None  # a step past its deadline
        self._last_failure: str | None = None

    async def decide(
        self, site: Site, snapshot: Snapshot, plan: Plan | None, within_s: float
    ) -> tuple[Cycle, tuple[Write, ...]]:
        before, failure = self.memory, None
        try:
            stepped = None
            if may_run_long(site):
                if self._overrun is None:
                    stepped = await self._off_the_loop(site, snapshot, plan, within_s)
                if stepped is None:
                    snapshot = replace(snapshot, hurry=True, late=self._late_memory(site))
            stepped = stepped or step(site, before, snapshot, plan)
            verdict = guard(site, snapshot, stepped[1])
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
            if failure != self._last_failure:
                log.exception("the control step failed")
            stepped = hold(site, before, snapshot, failure)
            verdict = guard(site, snapshot, stepped[1])
        self._last_failure = failure
        self.memory, decision = stepped
        return Cycle(site, plan, before, snapshot, decision, failure, verdict.refusals), verdict.writes

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _off_the_loop(
        self, site: Site, snapshot: Snapshot, plan: Plan | None, within_s: float
    ) -> tuple[Memory, Decision] | None:
        """None if it misses the deadline."""
        solving = self._thread.submit(step, site, self.memory, snapshot, plan)
        try:
            async with asyncio.timeout(within_s):  # on Python 3.11, `wait_for` can swallow a request to stop
                return await asyncio.wrap_future(solving)
        except TimeoutError:
            self._overrun = site, solving
            return None

    def _late_memory(self, site: Site) -> Memory | None:
        """What the step that overran has left, once it has ended."""
        if self._overrun is None or not self._overrun[1].done():
            return None
        (its_site, solving), self._overrun = self._overrun, None
        if its_site is not site or solving.cancelled():
            return None
        if error := solving.exception():
            log.error("the full dispatch failed after its deadline", exc_info=error)
            return None
        return solving.result()[0]
