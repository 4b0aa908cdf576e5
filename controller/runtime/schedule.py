"""Routine work on APScheduler: dispatch intervals, plans and housekeeping. The cycle itself keeps its own time."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

Job = tuple[float, Callable[[], None]]  # real seconds between calls, and what to call on the event loop


class _Every(BaseTrigger):  # type: ignore[misc]
    """Counts from now. The library's interval trigger lists every run that a forward clock step skipped."""

    def __init__(self, seconds: float) -> None:
        self._interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, _previous: datetime | None, now: datetime) -> datetime:
        return now + self._interval


class Schedule:
    def __init__(self) -> None:
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})

    def start(self, jobs: Iterable[Job]) -> None:
        """Replace all jobs. Call it after a backward clock step too, or they wait for the clock to catch up."""
        if not self._scheduler.running:
            self._scheduler.start()
        self._scheduler.remove_all_jobs()
        for seconds, work in jobs:
            self._scheduler.add_job(_on_the_loop, _Every(seconds), [work])

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)


async def _on_the_loop(work: Callable[[], None]) -> None:
    """APScheduler sends a plain function to a thread."""
    work()
