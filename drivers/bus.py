"""Whose turn it is, among the devices that share a connection.

The living are read in one task and written in another: a task for each device would only queue for the connection, at
twice the cost. The dead are retried in a third, one timeout at a time, so that any number of them leaves the living
their turn.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence

from drivers.station import Station

Job = Callable[[], Awaitable[None]]
Task = asyncio.Task[None]

QUICK_FAILURES_S = 0.1  # retries that fail within this, all told, held nobody up


class _Lane:
    def __init__(self) -> None:
        self.jobs: dict[object, Job] = {}  # by owner, in order; the first is under way
        self.task: Task | None = None

    def add(self, owner: object, job: Job) -> Task | None:
        """Takes the place of the owner's waiting job, if it has one. Returns the lane's task if this started it."""
        was_idle = not self.jobs
        self.jobs[owner] = job
        if not was_idle:
            return None
        self.task = asyncio.create_task(self._work())
        return self.task

    def is_serving(self, owner: object) -> bool:
        return next(iter(self.jobs), None) is owner

    async def _work(self) -> None:
        try:
            while self.jobs:
                owner = next(iter(self.jobs))
                await self.jobs[owner]()
                del self.jobs[owner]
        finally:
            self.jobs.clear()


class Bus:
    """`read` and `write` return a task only if it is worth waiting for: newly begun, and behind no dead device."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._stations = stations
        self._reads, self._writes, self._retries = _Lane(), _Lane(), _Lane()
        self._down: list[Station] = []  # and due a retry, as of the last read
        self._aside: dict[Station, _Lane] = {}  # for writes that pause, or that get no reply

    @property
    def tasks(self) -> Iterator[Task]:
        lanes = (self._reads, self._writes, self._retries, *self._aside.values())
        return (lane.task for lane in lanes if lane.task)

    def read(self, now_s: float) -> Task | None:
        started, self._down = None, []
        for station in self._stations:
            if now_s < station.due_s:
                continue
            if not station.failures:
                started = self._reads.add(station, station.read) or started
            elif not self._retries.jobs:
                self._down.append(station)
        return None if self._retries.jobs else started

    def is_writing(self, station: Station) -> bool:
        return self._writes.is_serving(station) or (station in self._aside and self._aside[station].is_serving(station))

    def withdraw(self, station: Station) -> None:
        """Drops its writes that have not begun."""
        if not self._writes.is_serving(station):
            self._writes.jobs.pop(station, None)

    def write(self, station: Station, job: Job) -> Task | None:
        writer = station.writer
        lane = self._aside.setdefault(station, _Lane()) if writer.is_silent or writer.pauses else self._writes
        started = lane.add(station, job)
        return None if writer.is_silent or self._retries.jobs else started

    def retry(self) -> None:
        due, self._down = self._down, []
        if due:
            self._retries.add(self, lambda: self._retry(sorted(due, key=lambda station: station.due_s)))

    async def _retry(self, stations: Sequence[Station]) -> None:
        now, lost_s = asyncio.get_running_loop().time, 0.0
        for station in stations:
            began_s = now()
            await station.read()
            lost_s += now() - began_s if station.failures else 0
            if lost_s > QUICK_FAILURES_S and not all(each.failures for each in self._stations):
                return
