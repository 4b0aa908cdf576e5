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
        self._solving: Future[tuple[Memory, Decision]] | None = None
        self._last_failure: str | None = None

    async def decide(
        self, site: Site, snapshot: Snapshot, plan: Plan | None, within_s: float
    ) -> tuple[Cycle, tuple[Write, ...]]:
        before, failure = self.memory, None
        try:
            stepped = await self._off_the_loop(site, snapshot, plan, within_s) if may_run_long(site) else None
            if stepped is None:
                snapshot = replace(snapshot, hurry=may_run_long(site))
                stepped = step(site, before, snapshot, plan)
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
        """None if it misses the deadline, or if an earlier step that missed its own is still running."""
        if self._solving and not self._solving.done():
            return None
        self._solving = self._thread.submit(step, site, self.memory, snapshot, plan)
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self._solving), within_s)
        except TimeoutError:
            return None
